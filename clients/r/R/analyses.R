# One function for each analysis.

cluster_is_required <- "`cluster` is required: ~state, ~state + year, or character() to make each row its own cluster."

analysis_function <- function(analysis) {
  force(analysis)
  function(formula = NULL, data = NULL, cluster = NULL, ..., subset = NULL, weights = NULL, file = NULL, r_names = NULL,
           url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"), progress = interactive()) {
    fields <- further_fields(list(...))
    arguments <- rlang::enquos(cluster = cluster, subset = subset, weights = weights)
    if (inherits(formula, "fixest_multi")) {
      refuse("This holds several fits. Give one of them, or a formula such as c(y1, y2) ~ x with the data.")
    }
    if (is_fit(formula)) {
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

# Without pilot data there is no model, and the fields describe the design.
gstar_power <- function(formula = NULL, data = NULL, ..., cluster = NULL, subset = NULL, file = NULL,
                        url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
                        progress = interactive()) {
  has_rows <- !rlang::quo_is_null(rlang::enquo(cluster)) || !rlang::quo_is_null(rlang::enquo(subset))
  if (is.null(formula) && is.null(data) && !has_rows) {
    return(run_order("power", list(fields = further_fields(list(...))), file, url, api_key, progress))
  }
  analysis_function("power")(
    formula = formula, data = data, cluster = {{ cluster }}, ..., subset = {{ subset }}, file = file,
    url = url, api_key = api_key, progress = progress
  )
}

gstar_vcov <- function(fit, ..., r_names = TRUE) {
  vcov.gstar(gstar_regression(fit, ..., r_names = r_names))
}

# An order has the request's `fields` and its `data`; perhaps `n_left_out`, and the `fits` to check.
order_for_text <- function(fields, data, arguments) {
  fields$cluster <- column_argument(arguments$cluster, data, "cluster")
  fields$weights <- column_argument(arguments$weights, data, "weights")
  rows <- subset_argument(arguments$subset, data)
  if (is.character(rows)) {
    fields$subset <- rows
    rows <- NULL
  }
  if (!is.data.frame(data)) {
    return(list(fields = fields, data = data))
  }
  chosen_order(fields, data, rows, model_frame, original = data)
}

# Sends only the chosen `rows`, unless the model needs the others too. `frame_of` takes the data, fields and rows.
chosen_order <- function(fields, data, rows, frame_of, ...) {
  if (!is.null(rows) && uses_other_rows(fields)) {
    fields$subset <- "gstar_subset"
    data$gstar_subset <- rows
    rows <- NULL
  }
  list(fields = fields, data = frame_of(data, fields, rows), n_left_out = sum(rows %in% FALSE), ...)
}

fit_model <- function(fit, data, arguments, fields) {
  if (inherits(data, "formula") && rlang::quo_is_null(arguments$cluster)) {
    # As in `gstar_report(fit, ~state)`.
    arguments$cluster <- rlang::new_quosure(data)
    data <- NULL
  }
  if (!(rlang::quo_is_null(arguments$subset) && rlang::quo_is_null(arguments$weights))) {
    refuse("A fit has its own rows and weights; leave out `subset` and `weights`, or fit the model again with them.")
  }
  model_of_fit(fit, data, arguments$cluster, fields)
}

order_for_fit <- function(model, fields) {
  frame_of <- function(columns, fields, rows) plain_frame(columns, rows)
  fields <- c(model$fields, fields)
  chosen_order(fields, model$columns, model$chosen, frame_of, fits = list(model), original = model$data)
}

# Lags and polynomials are made before the subset is taken. Only in Stata is l.gdp a lag, and not a name.
uses_other_rows <- function(fields) {
  texts <- gsub("`[^`]*`", "", unlist(fields[c("formula", "equations", "command", "models")]))
  has_call <- grepl("(?<![\\w.])(l|f|d|poly) *[(]", texts, perl = TRUE)
  of_stata <- Filter(is_stata, commands_in(fields))
  any(has_call, grepl("(?i)(?<![\\w.])[ic]?[lfds][lfds0-9]*([(][^()]*[)])?[.]", of_stata, perl = TRUE))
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
  has_data <- analysis != "power" || !is.null(order$data)
  is_to_be_read <- has_data && !inherits(order$data, "gstar_dataset") && !is_example(order$data)
  if (is_to_be_read) check_source(order$data)
  fields <- with_seed(analysis, Filter(Negate(is.null), order$fields))
  is_reading <- names(fields) %in% reader_options & is_to_be_read
  session <- session_for(url, api_key, order$data, progress)
  on.exit(session$close())
  notes <- if (has_data) session$open(order$data, fields[is_reading])
  formats <- tolower(tools::file_ext(files))
  withCallingHandlers(gstar_error = function(error) explain_unknown_column(error, order$original), {
    known <- unlist(unname(lapply(order$fits, checked_names, session)))
    answer <- session$run(analysis, with_gstar_names(fields[!is_reading], known), c("txt", formats))
  })
  for (place in seq_along(files)) writeBin(answer$contents[[formats[place]]], files[place])
  result <- as_result(answer$parsed, utf8_text(answer$contents$txt), notes, sum(order$n_left_out))
  if (is.null(order$fits)) {
    result <- named_for_text(result, fields, order$original, r_names)
  } else if (length(known) && !isFALSE(r_names)) {
    result <- with_r_names(result, known)
  }
  for (row in seq_len(nrow(result$warnings))) {
    notice <- result$warnings[row, ]
    caution(notice$code, notice$message)
  }
  result
}

# Few analyses give every coefficient, so the fit is checked against a regression of its own.
checked_names <- function(model, session) {
  if (any(grepl("sunab(", model$fields$command, fixed = TRUE))) {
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
