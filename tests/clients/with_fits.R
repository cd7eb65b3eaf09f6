# Run by test_r.py, with GSTAR_URL of a server.

suppressMessages({
  library(testthat)
  library(gstar)
  library(fixest)
  library(splines)
})
local_edition(3)
setFixest_notes(FALSE)

quietly <- function(call) withCallingHandlers(call, gstar_warning = function(w) invokeRestart("muffleWarning"))

set.seed(1)
n <- 600
d <- data.frame(id = rep(1:60, each = 10), year = 2001:2010, x = rnorm(n), z = rnorm(n), w = runif(n, 0.5, 2))
d <- transform(d, g = (id + 1) %/% 2, e = z + rnorm(n), late = year > 2005, grade = ordered(sample(3, n, TRUE)))
d$arm <- sample(c("b", "A", "a c"), n, TRUE)
d$first <- c(2004, 2007, 9999)[d$g %% 3 + 1]
d$y <- d$x + d$e + rnorm(30)[d$g] + rnorm(n)
d$count <- rpois(n, exp(0.3 * d$x))
d$passed <- factor(d$y > 0, c(TRUE, FALSE), c("yes", "no"))
d$`odd name` <- d$x^2
d$x[c(5, 77)] <- NA
cutoff <- 2003
controls <- y ~ x + arm
outside <- rnorm(n)

expect_same <- function(result, fit, variance) {
  estimates <- c(na.omit(coef(fit)))
  expect_equal(coef(result), estimates, tolerance = 1e-6)
  expect_identical(dimnames(vcov(result)), list(names(estimates), names(estimates)))
  expect_equal(unname(diag(vcov(result)) / diag(variance)[names(estimates)]), rep(1, length(estimates)), tolerance = 1e-5)
}
exact <- glm.control(1e-14)

for (call in expression(
  lm(controls, d),
  lm(y ~ x * arm + factor(year) + late, d, weights = 1 / w, subset = year > cutoff),
  lm(log(w) ~ ns(z, 3) + poly(e, 2) + grade + `odd name` + outside + I(x - cutoff) + cut(z, 3), d, subset = -(1:30)),
  lm(y ~ arm / x + late:z + relevel(factor(year), "2005") + scale(e) + I(z > 0) + I(2 * e), d),
  lm(y ~ 0 + arm + as.factor(year):z + offset(e), d, contrasts = list(arm = "contr.sum")),
  lm(y ~ arm + x %in% arm + z %in% (late + arm), d),
  lm(d$y ~ d$z + d[["e"]]),
  lm(y ~ ., d[c("y", "x", "arm")]),
  lm(y > 0 ~ (x + z + e)^2, d),
  glm(passed ~ x + arm, binomial, d, control = exact),
  glm(count ~ x, poisson, d, offset = log(w), control = exact)
)) {
  test_that(deparse1(call), {
    fit <- eval(call)
    used <- d[names(residuals(fit)), "g"]
    expect_same(quietly(gstar_regression(fit, cluster = d$g)), fit, sandwich::vcovCL(fit, used))
  })
}

for (call in expression(
  feols(y ~ x + arm + x^2 + late:z + grade | g + year, d, cluster = ~g),
  feols(y ~ .[c("x", "z")] | id[year] + arm^year, d, ~g, weights = ~w, subset = d$year > cutoff),
  feols(y ~ x | year | e ~ z, d, cluster = ~ g + year),
  feols(y ~ 1 | g | e + e:late ~ z + z:late, d, cluster = d$g),
  feols(y ~ i(year, first < 9999, ref = cutoff) + i(arm) | id + year, d, "cluster"),
  feols(y ~ i(year - first, ref = c(-1, -7998:-7989)) | id + year, d, cluster = ~ g^late),
  feols(y ~ l(x, 0:1) + f(z) | id, d, ~g, panel.id = ~ id + year),
  feols(y ~ poly(z, 2), d, "hetero", subset = ~ g > 4, weights = d$w),
  feols(y ~ x | g, d, ~g, ssc = ssc(K.adj = FALSE)),
  summary(feols(y ~ x | g, d), cluster = "year"),
  feols(y ~ x, d, cluster = ~g, split = ~late)[[2]],
  feols(y ~ x | id, d, DK(2) ~ year),
  fepois(count ~ x | g, d, ~g, offset = ~ log(w), glm.tol = 1e-12),
  feglm(y > 0 ~ x | year, d, "logit", ~g, glm.tol = 1e-12),
  lfe::felm(y ~ x + arm | g + year | 0 | g, d, weights = d$w),
  lfe::felm(y ~ x | g | (e ~ z) | g, d, subset = year > cutoff),
  estimatr::lm_robust(controls, d, clusters = g),
  estimatr::lm_robust(y ~ x, d, w, year > cutoff, g, ~year, "stata"),
  estimatr::lm_robust(y ~ x * arm, d),
  estimatr::iv_robust(y ~ x + e | x + z, d, clusters = g)
)) {
  test_that(deparse1(call), {
    fit <- eval(call)
    expect_same(quietly(gstar_regression(fit)), fit, vcov(fit))
  })
}

test_that("coeftest, etable and modelsummary keep every row", {
  fit <- lm(y ~ x * arm + factor(year), d)
  variance <- quietly(gstar_vcov(fit, cluster = ~g, vcov = "CV3"))
  expect_identical(lmtest::coeftest(fit, vcov = variance)[, 2], sqrt(diag(variance)))
  shown <- function(...) c(modelsummary::modelsummary(..., output = "data.frame", gof_map = "nobs"))
  expect_identical(shown(quietly(gstar_regression(fit, ~g, vcov = "CV3"))), shown(fit, vcov = variance))
  fit <- feols(y ~ i(arm) | year | e ~ z, d, ~g)
  expect_identical(etable(fit, vcov = quietly(gstar_vcov(fit)))[3:5, 2], etable(fit)[3:5, 2])
})

test_that("with a formula, coeftest keeps every row or a warning says how to keep them", {
  raised <- NULL
  rows <- function(fit, variance) {
    raised <<- character()
    withCallingHandlers(rownames(lmtest::coeftest(fit, vcov = variance)), gstar_warning = function(w) {
      if (w$code == "names_differ") raised <<- conditionMessage(w)
      invokeRestart("muffleWarning")
    })
  }
  whole <- function(fit, variance) {
    expect_setequal(rows(fit, variance), names(coef(fit)))
    expect_length(raised, 0)
  }
  formula <- y ~ log(w) * late + factor(first) + poly(z, 2)
  fit <- lm(formula, d)
  whole(fit, gstar_vcov(formula, d, ~g))
  whole(feols(y ~ x + late | year, d), gstar_vcov(y ~ x + late | year, d, ~g))
  whole(feols(y ~ x + i(year), d), gstar_vcov(y ~ x + i(year), d, ~g))
  result <- quietly(gstar_regression(formula, d, ~g))
  expect_lt(length(rows(fit, vcov(result))), length(coef(fit)))
  expect_match(raised, "r_names = TRUE")
  whole(fit, vcov(gstar_regression(formula, d, ~g, r_names = TRUE)))
  whole(result, NULL)
  expect_no_warning(vcov(quietly(gstar_regression(formula, d, ~g, r_names = FALSE))))

  for (fit in list(lm(y ~ x + grade, d), feols(y ~ x | year | e ~ z, d))) {
    expect_lt(length(rows(fit, gstar_vcov(formula(fit), d, ~g))), length(coef(fit)))
    expect_match(raised, "the fit itself")
    whole(fit, gstar_vcov(fit, ~g))
  }
})

test_that("other analyses take a fit, with hypotheses in its names", {
  fit <- feols(y ~ x + arm | year, d, ~g)
  result <- quietly(gstar_wild_bootstrap(fit, hypotheses = c("armb", "armb = 2*x"), seed = 1))
  expected <- quietly(gstar_wild_bootstrap(y ~ x + arm | year, transform(d, arm = factor(arm)), ~g, hypotheses = c("arm[T.b]", "arm[T.b] = 2*x"), seed = 1))
  expect_identical(result$tests$hypothesis, c("armb", "armb = 2*x"))
  expect_equal(result$tests$p_value, expected$tests$p_value)
  report <- quietly(gstar_report(fit, hypotheses = "x", levels = ~id, replications = 99))
  expect_equal(coef(summary(report))[, 2], c(se(fit)), ignore_attr = TRUE)
  expect_setequal(report$methods$level, c("g", "id"))
  fit <- feols(y ~ sunab(first, year) | id + year, d, ~g)
  expect_equal(coef(quietly(gstar_did(fit)))[[1]], coef(summary(fit, agg = "att"))[["ATT"]])
})

test_that("a fit whose data have changed is refused", {
  own <- d
  fit <- lm(y ~ x, own)
  own$y[1] <- 50
  expect_identical(expect_error(gstar_diagnostics(fit, ~g), "estimate for")$code, "differs_from_fit")
  expect_s3_class(quietly(gstar_diagnostics(fit, d, ~g)), "gstar")
  own <- transform(d, g = replace(g, 1, NA))
  expect_error(gstar_regression(fit, ~g), "597 rows, where the fit has 598")
  rm(own)
  expect_error(gstar_regression(fit, ~g), "give the data frame as `data`")
})

test_that("four fits make a table in one call", {
  fits <- list(
    Plain = lm(y ~ x + arm, d), Effects = feols(y ~ x + arm | year, d, subset = ~late),
    Other = lfe::felm(y ~ x | id, transform(d[d$g > 3, ], y = -y)), Logit = glm(passed ~ x, binomial, d)
  )
  table <- quietly(gstar_table(fits, cluster = ~g, brackets = "p_value", keep = c("x", "armb"), labels = c(armb = "B"), seed = 1))
  alone <- lapply(fits, function(fit) quietly(gstar_wild_bootstrap(fit, ~g, hypotheses = "x", seed = 1))$tests)
  expect_equal(table$estimates$estimate[1:4], unname(vapply(alone, `[[`, 0, "estimate")))
  expect_equal(table$estimates$bootstrap_p_value[1:4], unname(vapply(alone, `[[`, 0, "p_value")))
  expect_identical(table$estimates$term, rep(c("x", "armb"), c(4, 2)))
  expect_output(print(table), "Plain +Effects +Other +Logit.*  B +\\|")
  several <- quietly(gstar_table(feols(y ~ csw(x, z) | year, d, ~g)))
  expect_identical(several$estimates$model, c(1L, 2L, 2L))
  expect_true(all(is.na(several$models$name)))
  halves <- quietly(gstar_table(feols(y ~ x, d, split = ~late), ~g))
  expect_identical(halves$models$name, c("late: FALSE", "late: TRUE"))
  expect_error(gstar_table(fits$Plain, fits$Logit, ~g), "as one list")
  expect_error(gstar_table(list(feols(y ~ x, d, ~g), fits$Plain)), "^Model 2: The fit has no clusters")
})

test_that("clusters may be values for the rows that the fit used, in its order", {
  fit <- lm(y ~ x, d, subset = c(301:600, 1:250))
  used <- d[names(residuals(fit)), ]
  expect_same(quietly(gstar_regression(fit, cluster = used$g)), fit, sandwich::vcovCL(fit, used$g))
  expect_named(quietly(gstar_regression(fit, cluster = d$g[d$g > 0]))$n_clusters, "gstar_cluster")
})
