# Every regression of a paper at once.

gstar_audit <- function(models = NULL, data = NULL, cluster = NULL, ..., script = NULL, log = NULL, file = NULL,
                        url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
                        progress = interactive()) {
  fields <- further_fields(list(...))
  cluster <- rlang::enquo(cluster)
  # The user's code may clear the workspace in which these are found.
  invisible(list(data, log, file, url, api_key, progress))
  read <- function(fit, own_data = data) audited_fit(fit, own_data, cluster, fields)
  is_a_block <- rlang::is_call(substitute(models), "{")
  if (is_a_block || is_path(script, "[.][Rr]$")) {
    if (!is.null(data) || !is.null(log) || (if (is_a_block) !is.null(script) else !is.null(models))) {
      refuse("A block or an R script has its own data and models; leave out the others, and `log`.")
    }
    if (!is_a_block) check_readable(script, "script")
    fits <- collected_fits(if (is_a_block) models else source(script, keep.source = TRUE), read, parent.frame())
    if (!length(fits)) refuse("The code made no fit with lm(), glm(), fixest, lfe, estimatr or plm.")
    return(run_order("audit", order_for_audit(fits, fields), file, url, api_key, progress))
  }

  if (is.data.frame(models)) refuse("Give the models first, or name the argument: gstar_audit(data = d, script = ...).")
  models <- single_models(models)
  are_fits <- vapply(models, is_fit, NA)
  if (any(are_fits) && !all(are_fits)) refuse("`models` must hold only fits, or none.")
  fields$script <- text_or_file(script, "script")
  fields$log <- text_or_file(log, "log")
  order <- if (any(are_fits)) {
    order_for_audit(lapply(models, read), fields)
  } else {
    order_for_texts(models, data, cluster, fields)
  }
  for (place in which(nzchar(names(models)))) order$fields$models[[place]]$name <- names(models)[place]
  run_order("audit", order, file, url, api_key, progress)
}

# A list with one model in each place. fixest makes several in one call.
single_models <- function(models) {
  if (inherits(models, "fixest_multi")) {
    return(named_by_sample(as.list(models)))
  }
  if (is_fit(models) || inherits(models, "formula")) {
    return(list(models))
  }
  apart <- function(model) if (inherits(model, "fixest_multi")) unname(as.list(model)) else list(model)
  as.list(do.call(c, lapply(as.list(models), apart)))
}

is_path <- function(value, ending) rlang::is_string(value) && !grepl("\n", value, fixed = TRUE) && grepl(ending, value)

check_readable <- function(path, argument) {
  if (!utils::file_test("-f", path)) refuse("There is no file '", path, "' for `", argument, "`.")
}

# One text from lines, or from the file that a path names. Before version 14, Stata wrote Windows' character set.
text_or_file <- function(value, argument) {
  if (is_path(value, "[.](do|log|smcl|txt)$") || (is_path(value, "") && nchar(value) < 256 && file.exists(value))) {
    check_readable(value, argument)
    value <- readLines(value, warn = FALSE)
    value <- iconv(value, if (all(validUTF8(value))) "UTF-8" else "CP1252", "UTF-8", sub = "?")
  }
  if (!is.null(value)) paste(value, collapse = "\n")
}

order_for_texts <- function(models, data, cluster, fields) {
  as_sent <- function(model, name) {
    own <- model_fields(model)
    if (length(own) == 1 && !nzchar(name) && !is.list(model)) own[[1]] else own
  }
  if (length(models)) fields$models <- unname(Map(as_sent, models, rlang::names2(models)))
  if (!is.null(fields[["script"]]) && is.null(fields[["file_name"]]) && rlang::is_string(data)) {
    fields$file_name <- basename(data)
  }
  fields$cluster <- column_argument(cluster, data, "cluster")
  # A script may use any column, so all are sent.
  if (is.data.frame(data)) data <- plain_frame(Filter(is.atomic, as.list(data)), NULL)
  list(fields = fields, data = data)
}

# What `model_of_fit` gives, with the figures that the fit prints; or else the `refusal`, which costs only its row.
audited_fit <- function(fit, data, cluster, fields) {
  read <- function() {
    check_fit_class(fit)
    keeps_its_errors <- has_clusters(fit) || rlang::quo_is_null(cluster)
    if (keeps_its_errors) {
      cluster <- if (has_clusters(fit) || inherits(fit, "plm")) rlang::quo(NULL) else rlang::quo(character())
    }
    model <- model_of_fit(fit, data, cluster, fields)
    model$data <- NULL
    model$columns <- as.list(plain_frame(model$columns))
    if (keeps_its_errors) model$printed <- printed_figures(fit)[names(model$estimates), , drop = FALSE]
    model
  }
  tryCatch(read(), error = function(error) {
    command <- strtrim(deparse1(stats::getCall(fit)), 200)
    list(fields = list(command = command), refusal = strtrim(conditionMessage(error), 1000))
  })
}

# Or any other variance that allows for correlation between rows.
has_clusters <- function(fit) {
  switch(class(fit)[1],
    fixest = !grepl("^(IID|Hetero)", fixest_variance_used(fit)[["type"]]),
    felm = !is.null(fit$clustervar),
    isTRUE(fit[["clustered"]])
  )
}

# The standard errors and p-values of the fit's summary.
printed_figures <- function(fit) {
  table <- suppressWarnings(
    if (inherits(fit, "fixest")) getExportedValue("fixest", "coeftable")(fit) else summary(fit)$coefficients
  )
  as.matrix(table)[, c(2, 4), drop = FALSE]
}

# Fits on one data frame share its rows, and other frames go under it. Each model's `fit` says where its data are.
order_for_audit <- function(fits, fields) {
  stack <- list2env(list(parts = list(), examples = list()))
  fits <- lapply(unname(fits), function(model) if (is.null(model$refusal)) added_to_stack(model, stack) else model)
  parts <- lapply(seq_along(stack$parts), function(home) {
    sharing <- Filter(function(model) identical(model$home, home), fits)
    needed <- Reduce(`|`, lapply(sharing, function(model) model$chosen | uses_other_rows(model$fields)))
    lapply(stack$parts[[home]], `[`, needed)
  })
  sizes <- vapply(parts, function(part) length(part[[1]]), 0L)
  fields$models <- lapply(fits, function(model) {
    found <- if (!is.null(model$refusal)) {
      list(refusal = model$refusal)
    } else {
      list(
        n_obs = model$n_obs, terms = names(model$estimates), estimates = as.double(model$estimates),
        std_errors = as.double(model$printed[, 1]), p_values = as.double(model$printed[, 2]),
        first_row = sum(sizes[seq_len(model$home - 1)]) + 1L, n_rows = sizes[model$home],
        columns = lapply(model$sent_as, jsonlite::unbox)
      )
    }
    fit <- jsonlite::toJSON(found, digits = NA, na = "null")
    Filter(Negate(is.null), c(model$fields, list(line = model$line, fit = fit)))
  })
  list(fields = fields, data = plain_frame(if (length(parts)) stacked(parts) else list(none = 0)))
}

# Puts a fit's columns in the first part that agrees with them. The model gains its `home`, and the names `sent_as`.
added_to_stack <- function(model, stack) {
  columns <- model$columns
  if (!all(model$chosen)) {
    model$fields$subset <- "gstar_subset"
    columns$gstar_subset <- model$chosen
  }
  model$sent_as <- Map(name_in_stack, names(columns), columns, list(stack))
  names(columns) <- unlist(model$sent_as)
  for (name in names(Filter(is.factor, columns))) {
    columns[[name]] <- factor(columns[[name]], levels(stack$examples[[name]]))
  }
  agrees <- function(part) {
    both <- intersect(names(part), names(columns))
    length(part[[1]]) == length(model$chosen) && identical(part[both], columns[both])
  }
  model$home <- Position(agrees, stack$parts, nomatch = length(stack$parts) + 1L)
  if (model$home > length(stack$parts)) stack$parts[[model$home]] <- columns
  stack$parts[[model$home]][names(columns)] <- columns
  model
}

# A column's own name, unless another fit's has another type or order of levels. Each sample has a name of its own.
name_in_stack <- function(name, values, stack) {
  fits_with <- function(example) {
    if (name == "gstar_subset") {
      return(identical(example, values))
    }
    identical(class(example), class(values)) &&
      identical(as.character(intersect(levels(example), levels(values))), as.character(levels(values)))
  }
  sent <- name
  count <- 1
  while (!is.null(stack$examples[[sent]]) && !fits_with(stack$examples[[sent]])) {
    count <- count + 1
    sent <- paste0(name, "__", count)
  }
  if (is.null(stack$examples[[sent]])) stack$examples[[sent]] <- values
  sent
}
