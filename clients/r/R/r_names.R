# R's names for gstar's coefficients, and the check that both found the same.

# As lm() would spell them. `text` is the formula, and `logical` the columns that R gives a dummy named ...TRUE.
r_spelling <- function(terms, text = "", logical = character()) {
  spelled <- gsub("\\bC[(](.*?)[)]\\[(?:T[.])?(.*?)\\](?=:|$)", "factor(\\1)\\2", terms, perl = TRUE)
  spelled <- gsub("\\[(?:T[.])?(.*?)\\](?=:|$)", "\\1", spelled, perl = TRUE)
  for (call in regmatches(text, gregexpr("as[.]factor[(].*?[)]", text, perl = TRUE))[[1]]) {
    spelled <- gsub(paste0("(?<![\\w.])\\Q", substring(call, 4), "\\E"), call, spelled, perl = TRUE)
  }
  spelled <- gsub("(?<![^:])(I[(][^:]*(?:[<>]|[=!]=|%in%)[^:]*[)])(?=:|$)", "\\1TRUE", spelled, perl = TRUE)
  for (name in logical) spelled <- gsub(paste0("(?<![^:])(\\Q", name, "\\E)(?=:|$)"), "\\1TRUE", spelled, perl = TRUE)
  stats::setNames(replace(spelled, terms == "Intercept", "(Intercept)"), terms)
}

# The same for all packages' spellings of one coefficient.
name_key <- function(names) {
  bare <- gsub("[ `]|\\bas[.]|^fit_|[(]fit[)]`?$|TRUE(?=:|$)", "", names, perl = TRUE)
  vapply(strsplit(bare, ":", fixed = TRUE), function(parts) paste(sort(parts), collapse = ":"), "")
}

differs_from_fit <- function(...) {
  stop(errorCondition(paste0(...), code = "differs_from_fit", class = "gstar_error"))
}

# Returns the fit's names, in its order, named by gstar's. `parsed` is the result of the same regression.
names_in_fit <- function(model, parsed) {
  n_obs <- parsed$n_obs + sum(unlist(parsed$n_dropped[["separated"]]))
  if (n_obs != model$n_obs) {
    differs_from_fit(
      "gstar finds ", n_obs, " rows, where the fit has ", model$n_obs, ". If the clusters are missing in some rows, ",
      "fit the model without those rows. If the data have changed, fit it again."
    )
  }
  rows <- table_of(parsed$coefficients)
  # R stops its iterations earlier than gstar does.
  slack <- 1e-6 * abs(rows$estimate) + rows$std_error * if (parsed$settings$estimator == "ols") 1e-4 else 1e-2
  places <- match(name_key(names(model$estimates)), name_key(r_spelling(rows$term)))
  for (own in seq_along(places)) {
    equal <- which(abs(rows$estimate - model$estimates[[own]]) <= pmax(slack, 1e-6 * abs(rows$estimate), na.rm = TRUE))
    if (is.na(places[own])) places[own] <- setdiff(equal, places)[1]
    if (!places[own] %in% equal) {
      differs_from_fit(
        "The fit's estimate for ", names(model$estimates)[own], " is ", format(model$estimates[[own]]), ", but gstar ",
        if (is.na(places[own])) "has no such term" else paste("finds", format(rows$estimate[places[own]])),
        ". The data may have changed since the fit, or it may not have converged, or have dropped other collinear ",
        "terms. With a formula in place of the fit, gstar's own estimates are shown."
      )
    }
  }
  stats::setNames(names(model$estimates), rows$term[places])
}

# fixest's sunab() names the effect at each event time like year::-2.
check_event_times <- function(model, parsed) {
  rows <- table_of(parsed$event_times)
  own <- model$estimates[match(rows$event_time, sub(".*::", "", names(model$estimates)))]
  if (!isTRUE(all(abs(own - rows$estimate) <= 1e-6 * abs(own) + 1e-4 * rows$std_error))) {
    differs_from_fit("The fit's effects by event time are not gstar's. Give gstar_did() a formula, to see its own.")
  }
}

# Replaces whole names within texts, such as hypotheses.
renamed <- function(texts, from, to) {
  if (!is.character(texts) || !length(from) || anyNA(texts)) {
    return(texts)
  }
  choices <- paste0("\\Q", from[order(-nchar(from))], "\\E", collapse = "|")
  found <- gregexpr(paste0("(*UCP)(?<![\\w.:`])(?:", choices, ")(?![\\w.:`\\[])"), texts, perl = TRUE)
  regmatches(texts, found) <- lapply(regmatches(texts, found), function(names) to[match(names, from)])
  texts
}

with_gstar_names <- function(fields, r_names) {
  for (name in intersect(c("hypotheses", "keep", "drop"), names(fields))) {
    fields[[name]] <- renamed(unlist(fields[[name]]), r_names, names(r_names))
  }
  if (length(fields[["labels"]])) names(fields$labels) <- renamed(names(fields$labels), r_names, names(r_names))
  fields
}

with_r_names <- function(result, r_names) {
  rename <- function(texts) renamed(texts, names(r_names), r_names)
  in_order <- order(match(result[["coefficients"]]$term, names(r_names)))
  if (length(in_order)) result$coefficients <- data.frame(result$coefficients[in_order, ], row.names = NULL)
  if (!is.null(result[["vcov"]])) {
    result$vcov <- result$vcov[in_order, in_order, drop = FALSE]
    dimnames(result$vcov) <- lapply(dimnames(result$vcov), rename)
  }
  for (table in names(Filter(is.data.frame, unclass(result)))) {
    for (column in intersect(c("term", "hypothesis"), names(result[[table]]))) {
      result[[table]][[column]] <- rename(result[[table]][[column]])
    }
  }
  result
}

terms_in <- function(result) {
  tables <- Filter(is.data.frame, unclass(result))
  unique(unlist(lapply(tables, function(table) c(table[["term"]], table[["hypothesis"]]))))
}

# A formula's result keeps gstar's names unless R's are asked for. `unmatched` makes vcov() warn of what that costs.
named_for_text <- function(result, fields, data, r_names) {
  if (isFALSE(r_names)) {
    return(result)
  }
  logical <- names(Filter(is.logical, data))
  known <- r_spelling(terms_in(result), toString(unlist(fields[c("formula", "command")])), logical)
  if (isTRUE(r_names) && length(known)) result <- with_r_names(result, known)
  terms <- colnames(result[["vcov"]])
  if (is.null(r_names) && length(odd <- terms[known[terms] != terms])) {
    mend <- "Add `r_names = TRUE` to the call for R's names, or `r_names = FALSE` to keep these without a warning."
    attr(result, "unmatched") <- unmatched_message(odd, mend)
  } else if (isTRUE(r_names) && length(terms) && length(odd <- unlike_lm(terms, fields[["formula"]], data))) {
    attr(result, "unmatched") <- unmatched_message(odd, "Give gstar the fit itself in place of the formula.")
  }
  result
}

unmatched_message <- function(terms, mend) {
  paste0(
    "R's fits may have no coefficient named ", toString(terms, width = 60),
    ", and coeftest() leaves out the rows whose names differ. ", mend
  )
}

# R codes some factors differently, such as ordered ones, and packages have their own names for instrumented terms.
unlike_lm <- function(terms, formula, data) {
  if (is.null(formula) || !is.data.frame(data)) {
    return(NULL)
  }
  names_in_lm <- function() {
    linear <- stats::as.formula(formula, globalenv())
    while (rlang::is_call(linear[[2]], "~")) linear <- stats::as.formula(linear[[2]], globalenv())
    linear[[3]] <- between_bars(linear[[3]])[[1]]
    # A user's text is never run, so only these functions are in reach.
    environment(linear) <- list2env(mget(plain_functions, asNamespace("stats"), inherits = TRUE), parent = emptyenv())
    frame <- stats::model.frame(linear, data, drop.unused.levels = TRUE)
    frame[] <- lapply(frame, function(column) if (is.character(column)) factor(column) else column)
    colnames(stats::model.matrix(attr(frame, "terms"), frame[1, , drop = FALSE]))
  }
  known <- tryCatch(suppressWarnings(names_in_lm()), error = function(error) c("(Intercept)", names(data)))
  # Those of i() are fixest's already.
  setdiff(grep("::", terms, fixed = TRUE, value = TRUE, invert = TRUE), known)
}

plain_functions <- c(
  "list", "c", "(", "+", "-", "*", "/", "^", "<", ">", "<=", ">=", "==", "!=", "&", "|", "!", "%in%", "I", "log", "exp",
  "sqrt", "abs", "log1p", "asinh", "factor", "as.factor", "poly", "offset"
)
