# Run by test_r.py, with GSTAR_URL and GSTAR_API_KEY of a server that has keys.

library(testthat)
library(gstar)
local_edition(3)

quietly <- function(call) withCallingHandlers(call, gstar_warning = function(w) invokeRestart("muffleWarning"))

set.seed(1)
n <- 240
data <- data.frame(g = rep(1:20, each = 12), x = rnorm(n) * 1e-7, w = runif(n), year = 2001:2004)
data$arm <- factor(sample(c("placebo", "low", "NA", "hïgh"), n, TRUE), c("placebo", "unused", "low", "NA", "hïgh"))
data$y <- 1e7 * data$x + rnorm(20)[data$g] + rnorm(n)

cv1 <- function(model, cluster) {
  scores <- rowsum(model.matrix(model) * residuals(model) * weights(model), cluster)
  bread <- chol2inv(qr.R(model$qr))
  nrow(scores) / (nrow(scores) - 1) * (nobs(model) - 1) / df.residual(model) * bread %*% crossprod(scores) %*% bread
}

test_that("a regression is lm's, with factors, NA, weights and a subset", {
  data$x[c(3, 50)] <- c(NA, NaN)
  data$arm[7] <- NA
  data$year[10] <- NA
  first <- 2002
  expect_warning(fit <- gstar_regression(y ~ x + arm, data, g, weights = w, subset = year >= first), class = "gstar_warning")
  model <- lm(y ~ x + arm, data, weights = w, subset = year >= first)
  variance <- cv1(model, data[names(residuals(model)), "g"])
  expect_named(coef(fit), c("Intercept", "x", "arm[T.low]", "arm[T.NA]", "arm[T.hïgh]"))
  expect_equal(unname(coef(fit) / coef(model)), rep(1, 5), tolerance = 1e-11)
  expect_warning(own <- vcov(fit), "Intercept, arm.*r_names = TRUE", class = "gstar_warning")
  expect_identical(colnames(own), names(coef(fit)))
  expect_equal(unname(own / variance), matrix(1, 5, 5), tolerance = 1e-9)
  half <- qt(0.975, 19) * sqrt(variance[3, 3])
  expect_equal(confint(fit, 3)[1, ], coef(model)[[3]] + c(`2.5 %` = -half, `97.5 %` = half), tolerance = 1e-10)
  expect_equal(c(nobs(fit), df.residual(fit)), c(nobs(model), 19))
  expect_equal(fit$n_dropped[c("subset", "missing")], c(subset = 61, missing = 3))
  expect_named(tidy(fit), c("term", "estimate", "std.error", "statistic", "df", "p.value", "conf.low", "conf.high"))
  expect_output(print(fit), "arm[T.hïgh]", fixed = TRUE)
  expect_output(print(fit), "before the upload: 61")
  expect_error(confint(fit, level = 0.9), "confidence = 0.9")
})

test_that("dots, polynomials under a subset and equations get the columns and rows that they need", {
  same <- function(fit, model) expect_equal(unname(coef(fit)), unname(coef(model)), tolerance = 1e-9)
  same(quietly(gstar_regression(mpg ~ ., mtcars, character())), lm(mpg ~ ., mtcars))
  same(quietly(gstar_regression(y ~ poly(w, 2), data, g, subset = w > 0.3)), lm(y ~ poly(w, 2), data, subset = w > 0.3))
  both <- quietly(gstar_regression(y ~ x, data, g, equations = list(list(formula = w ~ x, subset = ~ year > 2002))))
  expect_equal(coef(both)[["w:x"]], coef(lm(w ~ x, data, year > 2002))[["x"]])
})

test_that("rows outside the subset are sent for a lag, and not for a name that looks like Stata's lag", {
  data <- transform(data, l.gdp = w, sd.x = x, id = (seq_len(n) - 1) %/% 4)
  left_out <- function(...) {
    grepl("before the upload: 60", attr(quietly(gstar_regression(..., cluster = ~g)), "printout"))
  }
  expect_true(left_out(y ~ l.gdp + sd.x, data, subset = year > 2001))
  expect_true(left_out("lm(data = d, y ~ l.gdp)", data, subset = year > 2001))
  expect_true(left_out(lm(y ~ l.gdp + sd.x, data, year > 2001)))
  for (lagged in list(y ~ l(w), "reg y L.w", "reg y cL.w")) {
    expect_equal(nobs(quietly(gstar_regression(lagged, data, ~g, subset = year > 2001, unit = ~id, time = ~year))), 180)
  }
  fits <- list(lm(y ~ l.gdp, data), lm(y ~ l.gdp, data[1:200, ]))
  expect_identical(quietly(gstar_table(fits, cluster = ~g))$models$n_obs, c(240L, 200L))
})

test_that("did gives its tables", {
  study <- quietly(gstar_did(log_wage ~ 1, "example:states", ~state, time = ~year, treatment = ~policy, vcov = "CV3"))
  expect_named(coef(study), "overall effect")
  expect_equal(study$event_times$event_time, c(-7:-2, 0:6))
})

test_that("odd names, long ids, dates and labels arrive", {
  odd <- data.frame(data$y, data$x, paste0("900719925474099", 10 + data$g), as.Date("2020-01-01") + data$year - 2001)
  names(odd) <- c("wage ($)", "größe", "id \"x\"", "day")
  odd$score <- haven::labelled_spss(replace(data$w, 1:5, 99), c(refused = 99), na_values = 99)
  odd$tagged <- haven::labelled(replace(seq_len(n) / 7, 6, haven::tagged_na("a")), c(none = 0))
  odd$time <- as.POSIXct("2020-01-01 12:00", tz = "UTC") + 3600 * (seq_len(n) > 100)
  odd$scaled <- scale(sin(seq_len(n)))
  odd$unused <- I(as.list(seq_len(n)))
  fit <- quietly(odd |> gstar_regression(
    `wage ($)` ~ größe + score + tagged + scaled + factor(day) + factor(time), "id \"x\"",
    subset = "day > '2020-01-01'"
  ))
  rows <- odd[-(1:6), ]
  model <- lm(`wage ($)` ~ größe + unclass(score) + unclass(tagged) + scaled + factor(day) + factor(time), rows, day > "2020-01-01")
  expect_equal(unname(coef(fit) / coef(model)), rep(1, 8), tolerance = 1e-10)
  expect_identical(names(coef(fit))[6], "C(day)[T.2020-01-03]")
  expect_identical(fit$n_clusters, c(`id "x"` = 20L))
})

test_that("64-bit integers stay exact", {
  # The bits of 2^62 + g, as bit64 stores them.
  bytes <- as.raw(rbind(data$g, 0, 0, 0, 0, 0, 0, 64))
  data$id <- structure(readBin(bytes, "double", n, endian = "little"), class = "integer64")
  result <- quietly(gstar_diagnostics(y ~ x, data, ~id))
  expect_setequal(result$clusters$cluster, paste0("4611686018427387", 904 + 1:20))
})

test_that("a factor is the outcome of a logit as in glm", {
  data$passed <- factor(data$y > 0, c(TRUE, FALSE), c("yes", "no"))
  fit <- quietly(gstar_regression(passed ~ w, data, ~g, estimator = "logit"))
  expect_equal(unname(coef(fit)), unname(coef(glm(passed ~ w, binomial, data))), tolerance = 1e-7)
})

test_that("one upload serves several analyses", {
  kept <- gstar_upload(data)
  expect_identical(kept$columns$name, names(data))
  for (options in list(list(multiway = "max_se", cluster = ~ g + year), list(df = "Young", cluster = "g"))) {
    fit <- quietly(do.call(gstar_regression, c(list(y ~ x, kept), options)))
    expect_error(vcov(fit), "not with max_se")
  }
  expect_error(df.residual(fit), "no single number")
  rows <- quietly(gstar_regression(y ~ x, kept, character(), subset = ~ year %in% c(2001, 2002)))
  expect_equal(df.residual(rows), n / 2 - 2)

  test <- quietly(gstar_wild_bootstrap(y ~ x + w, kept, ~g, hypotheses = c("w", "x, w"), tail = "symmetric", seed = 1))
  expect_identical(confint(test)[, 1], test$tests$conf_low[1])
  one_sided <- confint(quietly(gstar_wild_bootstrap(y ~ w, kept, ~g, tail = "upper", replications = 99)))
  expect_identical(one_sided["w", "100 %"], Inf)

  page <- tempfile(fileext = ".html")
  report <- quietly(gstar_report(y ~ w, kept, ~g, replications = 99, file = page))
  expect_equal(c(confint(report)), c(report$recommendation$conf_low, report$recommendation$conf_high))
  expect_identical(tidy(report, "clusters")$n.obs, rep(12L, 20))
  expect_match(readChar(page, 1e6), "<svg")
  gstar_delete(kept)
  expect_error(gstar_regression(y ~ x, kept, ~g), class = "gstar_error")
})

test_that("errors are the server's, whole", {
  error <- expect_error(gstar_regression(y ~ x, data, ~Year), class = "gstar_error")
  expect_identical(error[c("code", "field", "status")], list(code = "unknown_column", field = "cluster", status = 422L))
  expect_match(conditionMessage(error), "^no column 'Year';.*nearest in `data` is 'year'")
  example <- function(...) gstar_report(score ~ treated, "example:schools", ~school, ...)
  expect_error(example(sed = 1), "did you mean 'seed'")
  expect_error(example(subset = "score > 1000"), "no row is left")
  expect_error(example(api_key = ""), "Set GSTAR_API_KEY")
  expect_error(example(url = Sys.getenv("CLOSED_URL")), "is `gstar serve` running")
})

test_that("a long job shows a bar, and an interrupt ends it", {
  shown <- capture.output(type = "message", invisible(suppressMessages({
    trace(utils::setTxtProgressBar, quote(if (value > 0) rlang::interrupt()), print = FALSE)
    outcome <- tryCatch(
      gstar_pairs_bootstrap(score ~ treated, "example:schools", ~school, replications = 1e7, progress = TRUE),
      interrupt = function(condition) "interrupted"
    )
    untrace(utils::setTxtProgressBar)
  })))
  expect_identical(outcome, "interrupted")
  expect_match(paste(shown, collapse = ""), "0%")
})

test_that("haven's labels are sent, shown and returned, and each warning is raised once", {
  data$g <- haven::labelled(data$g, c(Nörth = 1, South = 2), label = "Region")
  data$sex <- haven::labelled(rep(c("f", "m", "m"), n / 3), c(Female = "f", Male = "m"))
  data$year <- haven::labelled_spss(data$year, c(First = 2001, Second = 2002, Lost = 2004), na_values = 2004)
  attr(data$w, "label") <- "Effort"
  raised <- character()
  fit <- withCallingHandlers(
    gstar_regression(y ~ w + sex + factor(year), data, ~g, subset = "g != 'South'"),
    gstar_warning = function(w) {
      raised <<- c(raised, w$code)
      invokeRestart("muffleWarning")
    }
  )
  printed <- paste(capture.output(fit), collapse = "\n")
  expect_identical(raised, fit$warnings$code)
  advised <- fit$warnings$advice[[which(raised == "few_clusters")]][[1]]
  expect_identical(c(advised$analysis, advised$fields$vcov), c("regression", "CV3"))
  expect_length(gregexpr("[few_clusters]", printed, fixed = TRUE)[[1]], 1)
  expect_identical(fit$n_clusters, c(g = 19L))
  expect_named(coef(fit), c("Intercept", "w", "sex[T.m]", "C(year)[T.2002]", "C(year)[T.2003]"))
  expect_match(printed, "w +Effort .*sex\\[T.m\\] +Male .*T.2002\\] +Second ")
  expect_identical(fit$labels$label, c("Effort", "Female", "Male", "First", "Second", "Region", "Nörth", "South"))
  expect_identical(quietly(gstar_regression(y ~ w, data, ~arm))$labels$code, NA_character_)
  expect_identical(dim(quietly(gstar_regression(y ~ x, data, ~arm))$labels), c(0L, 3L))

  kept <- gstar_upload(data[c("y", "w", "g")])
  expect_identical(kept$labels$code, c(NA, NA, "1", "2"))
  expect_identical(kept$labels$label, c("Effort", "Region", "Nörth", "South"))
  gstar_delete(kept)
})

test_that("a reader's options go with a file, and are refused with other data", {
  path <- tempfile(fileext = ".csv")
  write.csv(data.frame(y = replace(data$y, 1:3, -99), w = data$w, g = data$g), path, row.names = FALSE)
  expect_equal(nobs(quietly(gstar_regression(y ~ w, path, ~g, missing = -99))), n - 3)
  kept <- gstar_upload(path, missing = c("-99", "20"))
  expect_equal(kept$columns$n_missing, c(3, 0, 12))
  expect_error(gstar_regression(y ~ w, kept, ~g, missing = -99), "how to read a file", class = "gstar_error")
  gstar_delete(kept)
  expect_error(gstar_regression(y ~ w, data, ~g, sheet = 2), "sheet", class = "gstar_error")
  expect_error(gstar_upload(path, shet = 2), "did you mean 'sheet'")
})

test_that("set.seed repeats a result, and R's names can be had for a formula", {
  draw <- function() quietly(gstar_wild_bootstrap(y ~ w, data, ~g, replications = 99))$tests$conf_low
  expect_identical(c(set.seed(2), draw()), c(set.seed(2), draw()))
  expect_false(identical(draw(), draw()))
  formula <- y ~ arm * w + as.factor(year) + I(w > 0.5) + late
  data$late <- data$g > 12
  expect_setequal(colnames(gstar_vcov(formula, data, ~g) |> quietly()), names(coef(lm(formula, data))))
})

test_that("commands and formulas make a table", {
  models <- list(A = y ~ w, B = "reg y w i.year, vce(cluster g)", C = list(formula = y ~ w | year, subset = ~ g > 2))
  files <- tempfile(fileext = c(".tex", ".docx", ".xlsx"))
  table <- quietly(gstar_table(models, data, ~g, brackets = "p_value", labels = c(w = "Effort"), file = files))
  expect_identical(table$models$n_obs, c(240L, 240L, 216L))
  expect_identical(table$models$fixed_effects, list(NULL, "year", "year"))
  expect_match(paste(readLines(files[1]), collapse = " "), "A & B & C .*Effort")
  expect_true(all(file.size(files) > 1000))
  alone <- quietly(data |> gstar_wild_bootstrap(models$B, hypotheses = "w", seed = table$settings$seed))
  expect_identical(table$estimates$bootstrap_p_value[2], alone$tests$p_value)
})

test_that("with no server the gstar command computes, or the error says how to get it", {
  fit <- lm(y ~ w + arm, data)
  on_server <- quietly(gstar_wild_bootstrap(fit, ~g, hypotheses = "armlow", seed = 1))
  assignInNamespace("usual_url", function() Sys.getenv("CLOSED_URL"), "gstar")
  page <- tempfile("a $(file); '", fileext = ".html")
  expect_identical(quietly(gstar_wild_bootstrap(fit, ~g, hypotheses = "armlow", seed = 1, url = "", file = page)), on_server)
  expect_match(readChar(page, 1e6), "<svg")
  error <- expect_error(gstar_regression(y ~ x, data, ~Year, url = "local"), class = "gstar_error")
  expect_identical(error[c("code", "field")], list(code = "unknown_column", field = "cluster"))
  expect_length(list.files(tempdir(), "^gstar"), 0)
  path <- Sys.getenv("PATH")
  on.exit(Sys.setenv(PATH = path))
  Sys.setenv(PATH = tempdir())
  expect_error(gstar_regression(y ~ x, data, ~g, url = ""), "No server answers.*pipx install")
})
