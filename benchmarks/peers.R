# Times one R peer on one job, in a process of its own: Rscript peers.R PEER SPECIFICATION_AS_JSON.
# The data are in memory before the clock starts. The last line of output is JSON; status 3 means "not installed".
arguments <- commandArgs(trailingOnly = TRUE)
job <- jsonlite::fromJSON(arguments[2])
for (package in c(arguments[1], if (arguments[1] == "fwildclusterboot") "fixest")) {
  if (!requireNamespace(package, quietly = TRUE)) quit(status = 3)
}
data <- read.csv(job$file)
clusters <- data[[job$cluster[1]]]
formula <- as.formula(gsub("C(", "factor(", job$formula, fixed = TRUE))

peers <- list(
  clubSandwich = function() {
    row <- clubSandwich::coef_test(lm(formula, data), "CR2", cluster = clusters)[job$term, ]
    list(estimate = row$beta, std_error = row$SE, df = row$df_Satt)
  },
  estimatr = function() {
    fit <- estimatr::lm_robust(formula, data, clusters = clusters, se_type = "CR2")
    list(estimate = fit$coefficients[[job$term]], std_error = fit$std.error[[job$term]], df = fit$df[[job$term]])
  },
  fixest = function() {
    fixest::setFixest_nthreads(2)
    fixest::setFixest_notes(FALSE)
    if (isTRUE(job$sun_abraham)) {
      library(fixest)
      fit <- fixest::feols(formula, data, cluster = job$cluster)
      overall <- aggregate(fit, "att")
      return(list(estimate = overall[1, 1], std_error = overall[1, 2]))
    }
    fit <- if (isTRUE(job$poisson)) {
      fixest::fepois(formula, data, cluster = job$cluster, ssc = fixest::ssc(FALSE))
    } else {
      fixest::feols(formula, data, cluster = job$cluster)
    }
    answer <- list(estimate = coef(fit)[[job$term]], std_error = fixest::se(fit)[[job$term]])
    if (isTRUE(job$refits)) {
      without <- sapply(unique(clusters), function(g) coef(fixest::feols(formula, data[clusters != g, ]))[[job$term]])
      answer$std_error <- sqrt(sum((without - answer$estimate)^2) * (1 - 1 / length(without)))
    }
    if (isTRUE(job$estimate_only)) answer["estimate"] else answer
  },
  fwildclusterboot = function() {
    fit <- fixest::feols(formula, data)
    test <- fwildclusterboot::boottest(fit, param = job$term, clustid = job$cluster, B = job$draws)
    list(estimate = unname(test$point_estimate), p_value = test$p_val)
  },
  dfadjust = function() {
    fit <- lm(formula, data)
    contrast <- as.numeric(names(coef(fit)) == job$term)
    row <- dfadjust::dfadjustSE(fit, factor(clusters), ell = contrast, IK = FALSE)$coefficients[1, ]
    list(estimate = row[["Estimate"]], std_error = row[["HC2 se"]], df = row[["df"]])
  }
)

seconds <- c()
while (length(seconds) < job$runs && sum(seconds) < job$patience) {
  seconds <- c(seconds, system.time(answer <- peers[[arguments[1]]]())[["elapsed"]])
}
cat(jsonlite::toJSON(list(seconds = min(seconds), answer = answer), auto_unbox = TRUE, digits = NA), "\n")
