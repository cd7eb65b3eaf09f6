# Sums in place of rows. The `gstar` command makes them on this machine, whatever server is set.

gstar_summarize <- function(formula, data, cluster = NULL, ..., file, subset = NULL, weights = NULL) {
  if (!is_formula_like(formula) && is_formula_like(data)) {
    return(gstar_summarize(data, formula, {{ cluster }}, ..., file = file, subset = {{ subset }}, weights = {{ weights }}))
  }
  fields <- c(model_fields(formula), further_fields(list(...)))
  arguments <- rlang::enquos(cluster = cluster, subset = subset, weights = weights)
  order <- order_for_text(fields, data, arguments)
  is_reading <- names(order$fields) %in% reader_options
  dir.create(folder <- tempfile("gstar"), mode = "0700")
  on.exit(unlink(folder, recursive = TRUE))
  writeBin(charToRaw(request_json(order$fields[!is_reading])), request <- file.path(folder, "request.json"))
  options <- c(list(fields = request, output = path.expand(file)), order$fields[is_reading])
  message(paste(run_command(c("summarize", local_source(order$data, folder)), options), collapse = "\n"))
  invisible(file)
}

gstar_join <- function(files, file, min_cell_size = 1) {
  options <- list(output = path.expand(file), min_cell_size = format(min_cell_size, scientific = FALSE))
  message(paste(run_command(c("join", normalizePath(files, mustWork = FALSE)), options), collapse = "\n"))
  invisible(file)
}
