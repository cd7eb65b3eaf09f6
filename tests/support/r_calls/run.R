# Makes a frame with every kind of column, runs each call on it, and records what R prints.
#   Rscript run.R FOLDER     reads FOLDER/calls.json; writes FOLDER/data.rds and FOLDER/printed.json
suppressMessages(for (name in c("lfe", "fixest", "estimatr", "sandwich", "lmtest", "dplyr")) library(name, character.only = TRUE))
folder <- commandArgs(TRUE)[1]
setFixest_nthreads(1)
options(lfe.threads = 1, lfe.eps = 1e-12)

set.seed(1)
n <- 240
pick <- function(...) sample(c(...), n, replace = TRUE)
gappy <- function(values, count = 12) replace(values, sample(n, count), NA)
d <- data.frame(id = rep(1:40, each = 6), t = rep(2001:2006, 40), u = rnorm(n), x = rnorm(n), v = rnorm(n))
d <- within(d, {
  g <- (id - 1) %/% 3 + 1
  t5 <- (t - 2001) * 5 + 1990
  stamp <- c(201910, 201911, 201912, 202001, 202002, 202003)[t - 2000]
  z <- gappy(rnorm(n))
  p <- rexp(n) + 0.1
  k <- pick(1, 2, 3, 10)
  kn <- gappy(pick(0L, 1L, 2L))
  h <- pick(1:9)
  lone <- replace(h, 1:3, 101:103)
  b <- pick(TRUE, FALSE)
  bn <- gappy(pick(TRUE, FALSE))
  s <- pick("east", "north", "west")
  sm <- pick("apple", "Berry", "cherry")
  se <- pick("", "no", "yes")
  sn <- gappy(pick("a", "b", "c"))
  sen <- gappy(pick("", "no", "yes"))
  f <- factor(pick("mid", "top", "low"), c("mid", "top", "low"))
  fu <- factor(pick("b", "c", "d"), c("a", "b", "c", "d", "e"))
  fn <- gappy(factor(pick("5", "10", "20"), c("5", "10", "20")))
  fna <- addNA(gappy(factor(pick("a", "b")), 40))
  o <- factor(pick("lo", "mid", "hi"), c("lo", "mid", "hi"), ordered = TRUE)
  fs <- C(factor(pick("a", "b", "c")), contr.sum)
  fr <- C(factor(pick("a", "b", "c", "d")), contr.poly, 1)
  gf <- factor(g, 0:14)
  date <- as.Date("2020-01-01") + (t - 2001) * 31
  w <- runif(n, 0.5, 2)
  w0 <- replace(w, sample(n, 20), 0)
  wn <- gappy(w)
  e <- x + v + rnorm(n)
  y <- u + x + e / 2 + b + rnorm(14)[g] + rnorm(n)
  yn <- gappy(y)
  yb <- as.integer(u / 2 + rlogis(n) > 0)
  yc <- rpois(n, exp(1 + u / 4))
})
d <- d[-sample(n, 10), ]
rownames(d) <- NULL
saveRDS(d, file.path(folder, "data.rds"))

printed <- function(call) {
  objects <- new.env()
  shown <- eval(parse(text = call), objects)
  fit <- if (is.null(objects$m)) shown else objects$m
  table <- if (is.matrix(shown)) {
    unclass(shown)
  } else if (inherits(shown, "fixest")) {
    as.matrix(coeftable(shown))
  } else if (inherits(shown, c("summary.felm", "summary.lm", "summary.glm"))) {
    coef(shown)
  } else {
    coef(summary(shown))
  }
  table <- table[!is.na(table[, 1]), 1:4, drop = FALSE]
  weights <- if (inherits(fit, "glm")) fit$prior.weights else if (!inherits(fit, "fixest")) fit[["weights"]]
  n_obs <- if (is.numeric(weights)) sum(weights > 1e-20) else if (inherits(fit, "felm")) fit$N else nobs(fit)
  list(n_obs = n_obs, names = I(rownames(table)), figures = unname(table[, c(1, 2, 4), drop = FALSE]))
}
results <- lapply(jsonlite::read_json(file.path(folder, "calls.json")), function(call) {
  tryCatch(suppressWarnings(suppressMessages(printed(call))), error = function(error) list(error = conditionMessage(error)))
})
jsonlite::write_json(results, file.path(folder, "printed.json"), digits = 14, auto_unbox = TRUE, na = "null")
