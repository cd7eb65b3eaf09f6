# One function for each analysis.

cluster_is_required <- "`cluster` is required: ~state, ~state + year, or character() to make each row its own cluster."

analysis_function <- function(analysis) {
  force(analysis)
  function(formula = NULL, data = NULL, cluster = NULL, ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
           url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"), progress = interactive()) {
    fields <- further_fields(list(...))
    arguments <- rlang::enquos(cluster = cluster, subset = subset, weights = weights)
    if (is_fit(formula)) {
      if (inherits(data, "formula") && rlang::quo_is_null(arguments$cluster)) {
        # As in `gstar_report(fit, ~state)`.
        arguments$cluster <- rlang::new_quosure(data)
        data <- NULL
      }
      order <- order_for_fit(fit_model(formula, data, arguments, fields), fields)
    } else {
      is_piped <- !is_formula_like(formula) && (is_formula_like(data) || is.data.frame(formula) || is.null(data))
      model <- if (is_piped) data else formula
      fields <- c(if (!is.null(model)) model_fields(if (is.list(model)) formula_text(model) else model), fields)
      if (is.null(fields[["command"]]) && rlang::quo_is_null(arguments$cluster)) refuse(cluster_is_required)
      # As in `data |> gstar_report(y ~ x, ~state)`.
      order <- order_for_text(fields, if (is_piped) formula else data, arguments)
    }
    if (analysis == "regression" && is.null(fields[["return_vcov"]]) && has_variance_matrix(fields)) {
      order$fields$return_vcov <- TRUE
    }
    run_order(analysis, order, file, url, api_key, progress, r_names)
  }
}

gstar_regression <- analysis_function("regression")
gstar_effective_clusters <- analysis_function("effective-clusters")
gstar_diagnostics <- analysis_function("diagnostics")
gstar_cluster_estimates <- analysis_function("cluster-estimates")
gstar_wild_bootstrap <- analysis_function("wild-bootstrap")
gstar_pairs_bootstrap <- analysis_function("pairs-bootstrap")
gstar_randomization <- analysis_function("randomization")
gstar_clustering_level <- analysis_function("clustering-level")
gstar_placebo <- analysis_function("placebo")
gstar_did <- analysis_function("did")
gstar_report <- analysis_function("report")

gstar_vcov <- function(fit, ...) {
  vcov.gstar(gstar_regression(fit, ...))
}

# An order has the request's `fields` and its `data`; perhaps `n_left_out`, and the `fits` to check.
order_for_text <- function(fields, data, arguments) {
  fields$cluster <- column_argument(arguments$cluster, data, "cluster")
  fields$weights <- column_argument(arguments$weights, data, "weights")
  rows <- subset_argument(arguments$subset, data)
  if (is.character(rows)) {
    fields$subset <- rows
    rows <- NULL
  } else if (!is.null(rows) && uses_other_rows(fields)) {
    fields$subset <- "gstar_subset"
    data$gstar_subset <- rows
    rows <- NULL
  }
  list(
    fields = fields, data = if (is.data.frame(data)) model_frame(data, fields, rows) else data,
    n_left_out = sum(rows %in% FALSE), original = data
  )
}

fit_model <- function(fit, data, arguments, fields) {
  if (!(rlang::quo_is_null(arguments$subset) && rlang::quo_is_null(arguments$weights))) {
    refuse("A fit has its own rows and weights; leave out `subset` and `weights`, or fit the model again with them.")
  }
  model_of_fit(fit, data, arguments$cluster, fields)
}

order_for_fit <- function(model, fields) {
  rows <- model$chosen
  if (uses_other_rows(model$fields)) {
    model$fields$subset <- "gstar_subset"
    model$columns$gstar_subset <- rows
    rows <- NULL
  }
  list(
    fields = c(model$fields, fields), data = plain_frame(model$columns, rows), fits = list(model),
    n_left_out = sum(rows %in% FALSE), original = model$data
  )
}

# Lags and polynomials are made before the subset is taken.
uses_other_rows <- function(fields) {
  texts <- gsub("`[^`]*`", "", unlist(fields[c("formula", "equations", "command", "models")]))
  any(grepl("(^|[^[:alnum:]._])((l|f|d|poly) *[(]|(?i:[lfds]+[0-9()/ ]*[.]))", texts, perl = TRUE))
}

has_variance_matrix <- function(fields) {
  !any(tolower(trimws(c(fields[["multiway"]], fields[["df"]]))) %in% c("max_se", "young", "hansen"))
}

check_files <- function(files, data) {
  extensions <- c("html", "tex", "md", "txt", "csv", "dta", "json", "docx", "xlsx")
  for (file in files) {
    if (!tolower(tools::file_ext(file)) %in% extensions) {
      refuse("`file` must end in one of ", toString(extensions), ".")
    }
    if (!dir.exists(dirname(file))) refuse("There is no folder for `file` '", file, "'.")
    if (is.character(data) && file.exists(file) && normalizePath(file) %in% normalizePath(data, mustWork = FALSE)) {
      refuse("`file` would overwrite the data.")
    }
  }
}

# The seed comes from R's generator, so that set.seed() repeats a result.
with_seed <- function(analysis, fields) {
  draws <- switch(analysis,
    "regression" = ,
    "effective-clusters" = ,
    "diagnostics" = FALSE,
    "cluster-estimates" = tolower(toString(fields[["method"]])) %in% drawing_methods,
    TRUE
  )
  if (draws && is.null(fields[["seed"]])) fields$seed <- sample.int(.Machine$integer.max, 1)
  fields
}

drawing_methods <- c("sign_change", "conley_taber", "ferman_pinto", "adjusted_permutation")

run_order <- function(analysis, order, files, url, api_key, progress, r_names = NULL) {
  check_files(files, order$data)
  if (!(is.null(r_names) || rlang::is_bool(r_names))) refuse("`r_names` must be TRUE or FALSE.")
  if (!inherits(order$data, "gstar_dataset") && !is_example(order$data)) check_source(order$data)
  fields <- with_seed(analysis, Filter(Negate(is.null), order$fields))
  is_reading <- names(fields) %in% reader_options & !inherits(order$data, "gstar_dataset") & !is_example(order$data)
  session <- session_for(url, api_key, order$data, progress)
  on.exit(session$close())
  notes <- session$open(order$data, fields[is_reading])
  formats <- tolower(tools::file_ext(files))
  withCallingHandlers(gstar_error = function(error) explain_unknown_column(error, order$original), {
    known <- unlist(unname(lapply(order$fits, checked_names, session)))
    answer <- session$run(analysis, with_gstar_names(fields[!is_reading], known), c("txt", formats))
  })
  for (place in seq_along(files)) writeBin(answer$contents[[formats[place]]], files[place])
  result <- as_result(answer$parsed, utf8_text(answer$contents$txt), notes, sum(order$n_left_out))
  if (is.null(order$fits) && isTRUE(r_names)) {
    logical <- names(Filter(is.logical, if (is.data.frame(order$data)) order$data))
    known <- r_spelling(terms_in(result), toString(unlist(fields[c("formula", "command")])), logical)
  }
  if (length(known) && !isFALSE(r_names)) result <- with_r_names(result, known)
  for (row in seq_len(nrow(result$warnings))) {
    notice <- result$warnings[row, ]
    warning(warningCondition(notice$message, code = notice$code, class = "gstar_warning"))
  }
  result
}

terms_in <- function(result) {
  tables <- Filter(is.data.frame, unclass(result))
  unique(unlist(lapply(tables, function(table) c(table[["term"]], table[["hypothesis"]]))))
}

# Few analyses give every coefficient, so the fit is checked against a regression of its own.
checked_names <- function(model, session) {
  if (grepl("sunab(", model$fields$command, fixed = TRUE)) {
    check_event_times(model, session$run("did", c(Filter(Negate(is.null), model$fields), vcov = "CV1"))$parsed)
    return(NULL)
  }
  names_in_fit(model, session$run("regression", Filter(Negate(is.null), model$fields))$parsed)
}

# The server's suggestion knows only the columns that it was sent.
explain_unknown_column <- function(error, data) {
  if (identical(error$code, "unknown_column") && is.data.frame(data)) {
    name <- sub("^no column '(.*?)';.*", "\\1", error$detail, perl = TRUE)
    nearest <- names(data)[which.min(utils::adist(name, names(data), ignore.case = TRUE))]
    error$message <- paste0(error$message, "\nOnly named columns are sent. The nearest in `data` is '", nearest, "'.")
    stop(error)
  }
}
