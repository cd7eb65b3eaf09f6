# Run by test_r.py, with GSTAR_URL of a server.

suppressMessages({
  library(testthat)
  library(gstar)
})
local_edition(3)

quietly <- function(call) withCallingHandlers(call, gstar_warning = function(w) invokeRestart("muffleWarning"))
audit <- function(...) quietly(gstar_audit(..., seed = 1, replications = 19))

set.seed(1)
d <- data.frame(id = rep(1:40, each = 6), year = 2001:2006, x = rnorm(240), z = rnorm(240))
d <- transform(d, g = (id + 1) %/% 2, e = z + rnorm(240), arm = sample(c("b", "a", "c"), 240, TRUE))
d <- transform(d, y = 0.3 * x + e + rnorm(40)[id] + rnorm(240), other = rnorm(240))[sample(240), ]
uneven <- d[-(1:17), ]

# Before any test has loaded fixest.
test_that("a script's fits are collected with their lines, from packages that it loads itself", {
  saveRDS(d, path <- tempfile())
  writeLines(con = script <- tempfile(fileext = ".R"), c(
    "suppressMessages(library(fixest))",
    paste0("panel <- readRDS(", deparse(path), ")"),
    "for (outcome in c('y', 'other')) {",
    "  panel$v <- panel[[outcome]]",
    "  feols(v ~ x | year, panel, cluster = ~g)",
    "}",
    "several <- feols(c(y, other) ~ x | year, panel, cluster = ~g)",
    "iv <- fixest::feols(y ~ x | year | e ~ z, panel, cluster = ~g)",
    "counts <- suppressMessages(suppressWarnings(fenegbin(round(exp(x)) ~ z, panel)))"
  ))
  result <- quietly(gstar_audit(script = script, seed = 1, replications = 19))
  expect_identical(result$tests$line, c(5L, 5L, 7L, 7L, 8L))
  expect_equal(result$tests$estimate, unname(c(rep(coef(several)$x, 2), coef(iv)["fit_e"])))
  expect_equal(result$tests$printed_std_error[1:2], fixest::se(several)$x)
  expect_identical(result$not_run$line, 9L)
  expect_false(any(vapply(list(feols, fixest::feols, lm, stats::lm), isS4, NA)))
})

test_that("a block's fits are collected, but not those that a package makes, and its draws stay the same", {
  fit_part <- function(rows) {
    part <- d[rows, ]
    lm(model, part)
  }
  model <- y ~ x + arm
  set.seed(2)
  result <- quietly(gstar_audit(cluster = ~g, keep = "x", seed = 1, replications = 19, {
    fits <- c(lapply(split(seq_len(240), d$year > 2003), fit_part), lapply(list(other ~ x), lm, data = d))
    drawn <- lm(y ~ x, d[sample(240, 100), ])
    lmtest::grangertest(d$x, d$y)
    after <- runif(1)
  }))
  expect_equal(result$tests$estimate, unname(vapply(fits, function(fit) coef(fit)[["x"]], 0)))
  expect_equal(result$tests$printed_std_error[3], sqrt(sandwich::vcovCL(fits[[3]], d$g)["x", "x"]))
  expect_match(result$not_run$reason, "is not gstar's")
  set.seed(2)
  sample(240, 100)
  expect_identical(after, runif(1))
  expect_error(gstar_audit({ stop("broken") }), "broken")
  expect_false(isS4(stats::lm))
})

test_that("a list of fits on several frames gives each one's own figures, and its report's", {
  reversed <- transform(uneven, arm = factor(arm, c("c", "b", "a")), g = paste("group", g))
  fits <- list(
    plain = lm(y ~ x + arm, d, subset = year > 2001),
    absorbed = fixest::feols(y ~ x + arm | year, reversed, cluster = ~g),
    lagged = fixest::feols(y ~ x + l(z) | id, d, ~g, panel.id = ~ id + year, notes = FALSE),
    robust = estimatr::lm_robust(other ~ x, d, clusters = g),
    felm = lfe::felm(y ~ x | year | 0 | g, uneven),
    logit = glm(y > 0 ~ x, binomial, d),
    panel = plm::plm(y ~ x, uneven, index = c("id", "year"))
  )
  changed <- d
  stale <- lm(y ~ x, changed)
  changed$x[1] <- 9
  result <- audit(c(fits, list(stale = stale, other = loess(y ~ x, d))), keep = "x")
  own <- vapply(fits, function(fit) {
    (if (inherits(fit, "fixest")) fixest::coeftable(fit) else summary(fit)$coefficients)["x", c(1, 2, 4)]
  }, numeric(3))
  expect_identical(result$tests$name, names(fits))
  expect_equal(t(result$tests[c("estimate", "printed_std_error", "printed_p_value")]), own, ignore_attr = TRUE, tolerance = 1e-6)
  expect_identical(result$regressions$clusters, c("none", "g", "g", "g", "g", "none", "id"))
  expect_identical(result$not_run$name, c("stale", "other"))
  report <- quietly(gstar_report(fits$absorbed, hypotheses = "x", seed = 1, replications = 19))$recommendation
  expect_identical(as.list(result$tests[2, c("method", "p_value")]), report[c("method", "p_value")])
  pdf(NULL)
  expect_identical(plot(result), result)
})

test_that("a do-file and its log may be paths", {
  writeLines("reg y x, cl(g)", script <- tempfile(fileext = ".do"))
  writeLines(c("Number of obs = 7", " y | Coef. Std. Err. t P>|t|", " x | 1 1 1 0.3 0 1"), log <- tempfile(fileext = ".log"))
  expect_identical(audit(data = d, script = script, log = log)$tests$log, "differs")
  expect_error(audit(data = d, script = "absent.do"), "no file 'absent.do'")
})

panel <- plm::pdata.frame(uneven, c("id", "year"))
for (call in expression(
  plm::plm(y ~ x + arm + year, uneven, index = c("id", "year"), subset = g > 2),
  plm::plm(log(y + 20) ~ plm::lag(x, 0:1) + diff(z) + x:arm, panel, effect = "twoways"),
  plm::plm(y ~ x + e | . - e + z, panel),
  plm::plm(y ~ x + factor(year), panel, model = "pooling", weights = exp(other)),
  plm::plm(y ~ x + z, d, index = c("id", "year"), model = "random"),
  plm::plm(y ~ x + z, panel, model = "fd")
)) {
  test_that(deparse1(call), {
    fit <- eval(call)
    result <- quietly(gstar_regression(fit, small_sample = "none"))
    expect_equal(coef(result), c(coef(fit)), tolerance = 1e-6)
    # plm's vcovHC() leaves the weights out of the scores.
    if (is.null(call$weights)) expect_equal(vcov(result), plm::vcovHC(fit), ignore_attr = TRUE, tolerance = 1e-6)
  })
}

test_that("plm's clusters are found by its index, and what gstar would fit otherwise is refused", {
  fit <- plm::plm(y ~ x, uneven, index = c("id", "year"))
  expect_equal(
    c(vcov(quietly(gstar_regression(fit, ~g)))), c(vcov(quietly(gstar_regression(y ~ x | id, uneven, ~g))))
  )
  expect_error(gstar_regression(fit, cluster = uneven$g), "plm sorts its rows")
  expect_error(gstar_regression(plm::plm(y ~ x, panel, model = "between")), "gstar takes within")
  expect_error(gstar_regression(plm::plm(y ~ x, panel, model = "random", random.method = "nerlove")), "Swamy and Arora")
})

test_that("a table takes rows of one's own, and several outcomes are a family", {
  rows <- list(Sample = c("All", "Same"), Wave = 2)
  table <- quietly(gstar_table(c(y, other) ~ x, d, ~g, rows = rows, brackets = "p_value", replications = 19))
  expect_output(print(table), "Sample +\\| +All +Same.*Wave +\\| +2 +2")
  family <- quietly(gstar_wild_bootstrap(c(y, other) ~ x, d, ~g, replications = 19))$tests
  expect_identical(family$outcome, c("y", "other"))
  expect_error(gstar_wild_bootstrap(fixest::feols(c(y, other) ~ x, d, ~g)), "several fits")
})

test_that("power needs no data, and takes a pilot", {
  result <- quietly(gstar_power(clusters = c(20, 40), cluster_size = 25, icc = 0.2, replications = 100, seed = 1))
  # Bloom's multiplier, with 18 degrees of freedom, is within a percent of the exact one.
  expect_equal(result$designs$mde[1], (qt(0.975, 18) + qt(0.8, 18)) * sqrt((0.2 + 0.8 / 25) / 5), tolerance = 0.01)
  pdf(NULL)
  expect_identical(plot(result), result)
  pilot <- quietly(gstar_power(y ~ x, d, cluster = ~id, replications = 100, seed = 1))
  expect_identical(pilot$designs$n_clusters, 40L)
})
