# One function for each analysis.

analysis_function <- function(analysis) {
  force(analysis)
  function(formula, data, cluster, ..., subset = NULL, weights = NULL, file = NULL,
           url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"), progress = interactive()) {
    if (missing(cluster)) {
      refuse("`cluster` is required: ~state, ~state + year, or character() to make each row its own cluster.")
    }
    if (!is_formula_like(formula) && is_formula_like(data)) {
      # As in `data |> gstar_report(y ~ x, ~state)`.
      given <- formula
      formula <- data
      data <- given
    }
    fields <- c(
      list(
        formula = formula_text(formula),
        cluster = column_argument(rlang::enquo(cluster), data, "cluster"),
        weights = column_argument(rlang::enquo(weights), data, "weights")
      ),
      further_fields(list(...))
    )
    rows <- subset_argument(rlang::enquo(subset), data)
    if (is.character(rows)) {
      fields$subset <- rows
      rows <- NULL
    } else if (!is.null(rows) && uses_other_rows(fields)) {
      fields$subset <- "gstar_subset"
      data$gstar_subset <- rows
      rows <- NULL
    }
    fields <- Filter(Negate(is.null), fields)
    if (analysis == "regression" && is.null(fields[["return_vcov"]]) && has_variance_matrix(fields)) {
      fields$return_vcov <- TRUE
    }
    check_files(file, data)
    run_analysis(server_at(url, api_key), analysis, fields, data, rows, file, progress)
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

# Lags and polynomials are made before the subset is taken.
uses_other_rows <- function(fields) {
  any(grepl("(^|[^[:alnum:]._])(l|f|d|poly) *[(]", unlist(fields[c("formula", "equations")])))
}

has_variance_matrix <- function(fields) {
  !any(tolower(trimws(c(fields[["multiway"]], fields[["df"]]))) %in% c("max_se", "young", "hansen"))
}

check_files <- function(files, data) {
  extensions <- c("html", "tex", "md", "txt", "csv", "dta", "json")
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

run_analysis <- function(server, analysis, fields, data, rows, files, progress) {
  if (inherits(data, "gstar_dataset")) {
    dataset <- data
  } else if (rlang::is_string(data) && startsWith(data, "example:")) {
    dataset <- list(id = data)
  } else {
    reading <- fields[names(fields) %in% reader_options]
    fields <- fields[!names(fields) %in% reader_options]
    dataset <- upload(server, if (is.data.frame(data)) model_frame(data, fields, rows) else data, reading)
    on.exit(remove_from(server, paste0("/v1/datasets/", dataset$id)))
  }
  # Even a quick analysis is queued, so that one computation gives the figures, the printout and the files.
  job <- withCallingHandlers(
    call_json(server, "POST", paste0("/v1/", analysis, "?async=true"), json = c(list(dataset = dataset$id), fields)),
    gstar_error = function(error) explain_unknown_column(error, data)
  )
  path <- paste0("/v1/jobs/", job$id)
  on.exit(remove_from(server, path), add = TRUE)
  result <- await_result(server, job, progress)
  in_format <- function(format) call_server(server, "GET", paste0(path, "/result?format=", format))$body
  for (file in files) writeBin(in_format(tolower(tools::file_ext(file))), file)
  result <- as_result(result, utf8_text(in_format("text")), dataset[["notes"]], n_left_out = sum(rows %in% FALSE))
  for (row in seq_len(nrow(result$warnings))) {
    notice <- result$warnings[row, ]
    warning(warningCondition(notice$message, code = notice$code, class = "gstar_warning"))
  }
  result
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
