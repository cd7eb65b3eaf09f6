# Simulates panel.csv and records in figures.json what R's packages answer on it. Run from this folder:
#   Rscript record.R
# Needs clubSandwich, sandwich, survey, plm, nlme, MASS and jsonlite.
suppressMessages(for (name in c("clubSandwich", "sandwich", "survey", "plm", "nlme", "MASS")) {
  library(name, character.only = TRUE)
})

set.seed(1)
d <- expand.grid(year = 1:5, unit = 1:72)
d$g <- rep(1:18, c(2, 6, 4, 3, 5, 4, 2, 6, 4, 4, 3, 5, 7, 1, 4, 4, 2, 6))[d$unit]
d$stratum <- (d$g - 1) %/% 3 + 1
d$psu <- (d$g - 1) %% 3 + 1
d$population <- 4 + d$stratum
n <- nrow(d)
d$x <- round(rnorm(n) + rnorm(72)[d$unit], 3)
d$z <- round(runif(n), 3)
d$w <- round(runif(n, 1, 9), 1)
d$y <- round(0.5 * d$x + d$z + rnorm(18)[d$g] + rnorm(72)[d$unit] + rnorm(n), 3)
d$grade <- findInterval(d$y, c(-1, 0.5, 2))
d$kept <- rbinom(n, 1, 0.85)
write.csv(d, "panel.csv", row.names = FALSE)
uneven <- d[d$kept == 1, ]

slopes <- c("x", "z")
pair <- function(estimates, variance, ...) {
  list(estimate = unname(estimates[slopes]), std_error = unname(sqrt(diag(as.matrix(variance)))[slopes]), ...)
}
club <- function(model) {
  variance <- vcovCR(model, uneven$g, "CR2")
  joint <- Wald_test(model, constrain_zero(slopes), variance, test = "HTZ")
  tests <- coef_test(model, variance, coefs = slopes)
  pair(coef(model), variance, df = tests$df_Satt, joint = c(joint$Fstat, joint$df_denom))
}
surveyed <- function(model) pair(coef(model), vcov(model))
design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = d, nest = TRUE)
finite <- svydesign(~psu, strata = ~stratum, weights = ~w, fpc = ~population, data = d, nest = TRUE)
tight <- glm.control(epsilon = 1e-14, maxit = 100)
pooled <- lm(y ~ x + z, uneven)
random <- plm(y ~ x + z, d, index = c("unit", "year"), model = "random")
differenced <- plm(y ~ x + z, d, index = c("unit", "year"), model = "fd")
nested <- lme(y ~ x + z, uneven, ~ 1 | g / unit, method = "ML", control = lmeControl(msTol = 1e-14, niterEM = 500))
components <- sqrt(sapply(nested$modelStruct$reStruct, as.matrix)) * nested$sigma
lonely <- function(rule) {
  options(survey.lonely.psu = rule)
  rest <- d[d$stratum > 1 | d$psu == 1, ]
  surveyed(svyglm(y ~ x + z, svydesign(~psu, strata = ~stratum, weights = ~w, data = rest, nest = TRUE)))
}
ordered <- function(method) {
  model <- svyolr(factor(grade) ~ x + z, design, method = method, control = list(reltol = 1e-15))
  pair(coef(model), vcov(model), cuts = unname(model$zeta))
}

figures <- list(
  versions = sapply(c("base", "clubSandwich", "sandwich", "survey", "plm", "nlme"),
                    function(name) format(packageVersion(name)), simplify = FALSE),
  cv2 = club(pooled),
  cv2_weighted_effects = club(lm(y ~ x + z + factor(unit) + factor(year), uneven, weights = w)),
  two_way = pair(coef(pooled), vcovCL(pooled, ~ g + year, type = "HC1")),
  survey = surveyed(svyglm(y ~ x + z, design)),
  survey_fpc = surveyed(svyglm(y ~ x + z, finite)),
  survey_subpopulation = surveyed(svyglm(y ~ x + z, subset(design, g != 4 & year > 1))),
  survey_centered = lonely("adjust"),
  survey_certainty = lonely("certainty"),
  survey_logit = surveyed(svyglm(I(y > 0) ~ x + z, design, family = quasibinomial, control = tight)),
  survey_poisson = surveyed(svyglm(grade ~ x + z, design, family = quasipoisson, control = tight)),
  survey_ordered_logit = ordered("logistic"),
  survey_ordered_probit = ordered("probit"),
  random_effects = pair(coef(random), vcovHC(random, type = "sss"), sigma = unname(sqrt(ercomp(random)$sigma2))),
  first_difference = pair(coef(differenced), vcovHC(differenced, type = "sss")),
  nested_random_effects = pair(fixef(nested), vcovCR(nested, type = "CR1S"),
                               sigma = unname(c(nested$sigma, components[c("unit", "g")])),
                               log_likelihood = as.numeric(logLik(nested)))
)
jsonlite::write_json(figures, "figures.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
