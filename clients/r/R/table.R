# Several models in one table.

gstar_table <- function(models = NULL, data = NULL, cluster = NULL, ..., subset = NULL, weights = NULL, file = NULL,
                        url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
                        progress = interactive()) {
  if (is.data.frame(models)) {
    given <- models
    models <- data
    data <- given
  }
  if (is_fit(data) || (inherits(data, "formula") && length(data) == 3)) {
    refuse("Give the models as one list, as in gstar_table(list(first, second)).")
  }
  # Names such as "lhs: y; rhs: x" only repeat what the table shows, but a sample's name says more.
  if (inherits(models, "fixest_multi")) models <- named_by_sample(as.list(models))
  models <- if (is_fit(models) || inherits(models, "formula")) list(models) else as.list(models)
  fields <- further_fields(list(...))
  arguments <- rlang::enquos(cluster = cluster, subset = subset, weights = weights)
  are_fits <- vapply(models, is_fit, NA)
  if (any(are_fits) && !all(are_fits)) refuse("`models` must hold only fits, or none.")
  order <- if (any(are_fits)) {
    read <- function(fit, place) in_model(place, fit_model(fit, data, arguments, fields))
    order_for_fits(Map(read, models, seq_along(models)), fields)
  } else {
    order_for_text(c(list(models = lapply(unname(models), model_fields)), fields), data, arguments)
  }
  for (place in which(nzchar(names(models)))) order$fields$models[[place]]$name <- names(models)[place]
  run_order("table", order, file, url, api_key, progress)
}

named_by_sample <- function(fits) {
  sample_of <- function(fit) paste(fit$model_info$sample$var, fit$model_info$sample$value, sep = ": ")
  stats::setNames(fits, vapply(fits, function(fit) toString(sample_of(fit)), ""))
}

in_model <- function(place, work) {
  withCallingHandlers(work, gstar_error = function(error) {
    error$message <- paste0("Model ", place, ": ", error$message)
    stop(error)
  })
}

model_fields <- function(model) {
  if (rlang::is_string(model) && startsWith(model, "{")) model <- jsonlite::parse_json(model)
  if (is.list(model)) {
    return(Map(function(value, name) {
      switch(name, formula = formula_text(value), subset = condition_text(value), further_fields(list(x = value))$x)
    }, model, rlang::names2(model)))
  }
  stats::setNames(list(formula_text(model)), if (is_command(model)) "command" else "formula")
}

condition_text <- function(value) if (inherits(value, "formula")) expression_text(value[[length(value)]]) else value

# Fits on one data frame share its rows, and so their work. Other frames go under it.
order_for_fits <- function(models, fields) {
  frames <- list()
  for (place in seq_along(models)) {
    model <- models[[place]]
    agrees <- function(frame) {
      both <- intersect(names(frame), names(model$columns))
      length(frame[[1]]) == length(model$chosen) && identical(frame[both], model$columns[both])
    }
    home <- Position(agrees, frames, nomatch = length(frames) + 1L)
    frames[[home]] <- utils::modifyList(if (home > length(frames)) list() else frames[[home]], model$columns)
    # Equal samples get one name, by which the server sees that they are equal.
    twin <- Position(function(other) identical(other$home, home) && identical(other$chosen, model$chosen), models)
    models[[place]]$home <- home
    models[[place]]$fields$subset <- paste0("gstar_sample_", if (is.na(twin)) place else twin)
    frames[[home]][[models[[place]]$fields$subset]] <- model$chosen
  }
  has_lags <- any(vapply(models, function(model) uses_other_rows(model$fields), NA))
  if (has_lags && length(frames) > 1) refuse("Fits with lags can share a table only if they share their data frame.")
  columns <- stacked(frames)
  samples <- unique(vapply(models, function(model) model$fields$subset, ""))
  used <- Reduce(`|`, lapply(columns[samples], `%in%`, TRUE))
  if (length(samples) == 1 && !has_lags) for (place in seq_along(models)) models[[place]]$fields$subset <- NULL
  fields$models <- lapply(unname(models), function(model) Filter(Negate(is.null), model$fields))
  list(fields = fields, data = plain_frame(columns, if (!has_lags) used), fits = models)
}

stacked <- function(frames) {
  if (length(frames) == 1) {
    return(frames[[1]])
  }
  sapply(unique(unlist(lapply(frames, names))), simplify = FALSE, function(name) {
    example <- Find(Negate(is.null), lapply(frames, `[[`, name))
    do.call(c, lapply(frames, function(frame) {
      if (is.null(frame[[name]])) example[rep(NA_integer_, length(frame[[1]]))] else frame[[name]]
    }))
  })
}
