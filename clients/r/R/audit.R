# Every regression of a paper at once.

gstar_audit <- function(models = NULL, data = NULL, cluster = NULL, ..., script = NULL, log = NULL, file = NULL,
                        url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
                        progress = interactive()) {
  models <- if (is_fit(models) || inherits(models, "formula")) list(models) else as.list(models)
  if (any(vapply(models, is_fit, NA))) refuse("An audit takes formulas and commands, and no fits.")
  fields <- further_fields(list(...))
  if (length(models)) fields$models <- lapply(unname(models), model_fields)
  for (place in which(nzchar(names(models)))) fields$models[[place]]$name <- names(models)[place]
  if (!is.null(script)) fields$script <- paste(script, collapse = "\n")
  if (!is.null(log)) fields$log <- paste(log, collapse = "\n")
  fields$cluster <- column_argument(rlang::enquo(cluster), data, "cluster")
  # A script may use any column, so all are sent.
  if (is.data.frame(data)) data <- plain_frame(Filter(is.atomic, as.list(data)), NULL)
  run_order("audit", list(fields = fields, data = data), file, url, api_key, progress)
}
