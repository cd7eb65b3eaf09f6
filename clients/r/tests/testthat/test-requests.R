# What needs no server.

test_that("only the named columns and the chosen rows are sent", {
  data <- data.frame(y = 1:3, log = 0, x = 0, `a b` = 0, year = 0, g = 0, h = 0, secret = 0, arm = 0, check.names = FALSE)
  fields <- list(formula = "y ~ log(x) + `a b` + ib3.year", cluster = "g^h", subset = "arm == 'secret'", seed = 1)
  sent <- model_frame(data, fields, c(TRUE, FALSE, TRUE))
  expect_named(sent, c("y", "x", "a b", "year", "g", "h", "arm"))
  expect_identical(sent$y, c(1L, 3L))
})

test_that("a command is told from a formula, and gets the columns that it may mean", {
  texts <- c("y ~ x", "log(y + (1)) ~ x", "`a b` ~ x", "reg y x if z ~= 1", "lm(y ~ x, d)", "fit <- feols(y ~ x)")
  expect_identical(unname(vapply(texts, is_command, NA)), rep(c(FALSE, TRUE), each = 3))
  data <- data.frame(wage = 0, tenure = 0, year = 0, secret = 0, g = 0)
  expect_named(model_frame(data, list(command = "reg wage ten i.year, cl(g)"), NULL), c("wage", "tenure", "year", "g"))
  expect_named(model_frame(data, list(command = "reg wage tenure-year, cl(g)"), NULL), names(data))
  expect_named(model_frame(data, list(command = "lm(wage ~ tenure * year, s)"), NULL), c("wage", "tenure", "year"))
})

test_that("labels of rows that are not sent stay behind", {
  sent <- plain_frame(list(name = factor(c("b", "a", "c"), c("c", "b", "a"))), c(TRUE, FALSE, TRUE))
  expect_identical(levels(sent$name), c("c", "b"))
  coded <- list(id = structure(1:3, labels = c(Ann = 1L, Bob = 2L), label = "Person"))
  sent <- plain_frame(coded, c(TRUE, FALSE, TRUE))
  expect_identical(attributes(sent$id), list(label = "Person", labels = c(Ann = 1L)))
})

test_that("a reader's options become a query", {
  reading <- list(member = "a&b %20\u00e9.csv", missing = c(-1e5, 0.5), sheet = 2)
  expect_identical(reading_query(reading), "?member=a%26b%20%2520%C3%A9.csv&missing=-100000&missing=0.5&sheet=2")
  expect_identical(reading_query(list(missing = character())), "?missing=")
  expect_error(reading_query(list(missing = NA)), "write NA as", class = "gstar_error")
})

test_that("fields keep every digit, and their nesting", {
  fields <- list(rho = c(0.1 + 0.2, 1 / 3), seed = 1e15, finer = list(character(), "a"), placebo = TRUE)
  parsed <- jsonlite::parse_json(request_json(fields))
  expect_identical(unlist(parsed$rho), fields$rho)
  expect_identical(parsed$finer, list(list(), list("a")))
  expect_match(request_json(fields), "[1000000000000000]", fixed = TRUE)
  expect_identical(formula_text(y ~ I(x > 0.30000000000000004) | f | w ~ z), "y ~ I(x > 0.30000000000000004) | f | w ~ z")
  expect_error(request_json(list(seed = NA)), "missing", class = "gstar_error")
})

test_that("an open end is infinite, and a figure that does not exist is NA", {
  table <- table_of(jsonlite::parse_json('[
    {"hypothesis": "NA", "conf_low": null, "conf_high": 2, "confidence_set": [[null, 0], [1, 2]]},
    {"hypothesis": "b", "conf_low": null, "conf_high": null, "confidence_set": null}
  ]'))
  expect_identical(table$hypothesis, c("NA", "b"))
  expect_identical(table$conf_low, c(-Inf, NA))
  expect_identical(table$confidence_set, list(cbind(low = c(-Inf, 1), high = c(0, 2)), NULL))
})

test_that("bad arguments are refused before anything is sent", {
  # Any request would be refused for its address, with another message.
  Sys.setenv(GSTAR_URL = "no address")
  on.exit(Sys.unsetenv("GSTAR_URL"))
  refused <- function(call, message) expect_error(call, message, class = "gstar_error")
  refused(gstar_report(mpg ~ wt, mtcars), "`cluster` is required")
  refused(gstar_regression(mpg ~ wt, mtcars, ~cyl, equations = list(formula = hp ~ wt)), "a list of equations")
  refused(gstar_report(mpg ~ wt, mtcars, mtcars$cyl), "names columns")
  refused(gstar_report(mpg ~ wt, mtcars, ~ log(cyl)), "cannot hold log")
  refused(gstar_report(mpg ~ wt, mtcars, ~cyl, "CV3"), "needs a name")
  refused(gstar_report(mpg ~ wt, mtcars, ~cyl, subset = 1:5), "one value for each row")
  refused(gstar_report(mpg ~ wt, mtcars, ~cyl, subset = wt > 99), "No row")
  refused(gstar_report(mpg ~ wt, mtcars, ~cyl, file = "report.pdf"), "must end in")
  refused(gstar_report(mpg ~ wt, "no such file", ~cyl), "must be a data frame")
  refused(gstar_report(mpg ~ wt, cbind(mtcars, wt = 1), ~cyl), "two columns named 'wt'")
  refused(gstar_report(lm(mpg ~ wt, mtcars)), "The fit has no clusters")
  refused(gstar_report(lm(mpg ~ wt, mtcars), cluster = ~cyl, subset = am == 1), "its own rows")
  refused(gstar_report(stats::loess(mpg ~ wt, mtcars), cluster = ~cyl), "for this loess")
  refused(gstar_regression(lm(mpg ~ poly(wt, 2), mtcars), ~cyl, margins = "wt"), "only R can compute")
  refused(gstar_table(list(lm(mpg ~ wt, mtcars), mpg ~ hp), cluster = ~cyl), "only fits")
  refused(gstar_report(Species ~ Sepal.Width, iris, ~Petal.Width), "is a factor")
})
