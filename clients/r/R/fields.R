# R's arguments as the fields of a request.

refuse <- function(...) {
  stop(errorCondition(paste0(...), code = "invalid_argument", class = "gstar_error"))
}

caution <- function(code, ...) {
  warning(warningCondition(paste0(...), code = code, class = "gstar_warning"))
}

is_formula_like <- function(value) {
  inherits(value, "formula") || (rlang::is_string(value) && grepl("~", value, fixed = TRUE) && !file.exists(value))
}

# A command's `~`, if it has one, is within brackets or after Stata's `if`.
is_command <- function(value) {
  rlang::is_string(value) && !grepl("^\\s*(`[^`]*`|[\\w.]*(\\s*(\\((?:[^()]|(?3))*\\)))?)\\s*~", value, perl = TRUE)
}

expression_text <- function(expression) {
  paste(trimws(deparse(expression, width.cutoff = 500L, backtick = TRUE, control = "digits17")), collapse = " ")
}

formula_text <- function(formula) {
  if (inherits(formula, "formula")) {
    return(expression_text(formula))
  }
  if (!rlang::is_string(formula)) refuse("`formula` must be a formula, such as y ~ x, or one string.")
  formula
}

# ~a + b^c is c("a", "b^c"), where b^c is the intersection.
columns_of <- function(formula, argument) {
  walk <- function(node) {
    if (is.name(node)) {
      return(as.character(node))
    }
    if (rlang::is_call(node, "+")) {
      return(unlist(lapply(as.list(node)[-1], walk)))
    }
    if (rlang::is_call(node, c("^", ":")) && length(parts <- c(walk(node[[2]]), walk(node[[3]]))) == 2) {
      return(paste(parts, collapse = "^"))
    }
    refuse("`", argument, "` names columns, as in ~a + b; it cannot hold ", expression_text(node), ".")
  }
  if (length(formula) != 2) refuse("`", argument, "` takes a one-sided formula, such as ~state.")
  walk(formula[[2]])
}

column_argument <- function(quosure, data, argument) {
  columns <- if (inherits(data, "gstar_dataset")) data$columns$name else names(data)
  if (rlang::quo_is_symbol(quosure) && rlang::as_name(quosure) %in% columns) {
    return(rlang::as_name(quosure))
  }
  value <- rlang::eval_tidy(quosure)
  if (inherits(value, "formula")) {
    return(columns_of(value, argument))
  }
  is_a_column_itself <- is.data.frame(data) && length(value) == nrow(data) && !all(value %in% columns)
  if (!is.null(value) && (!is.character(value) || is_a_column_itself)) {
    refuse("`", argument, "` names columns of `data`, as in ~name or \"name\"; put the values in a column first.")
  }
  value
}

further_fields <- function(fields) {
  if (length(fields) && !rlang::is_named(fields)) refuse("Every argument after `cluster` needs a name.")
  if (twice <- anyDuplicated(names(fields))) refuse("`", names(fields)[twice], "` is given twice.")
  convert <- function(value, name) {
    if (is.list(value)) value <- lapply(value, convert, name)
    if (!inherits(value, "formula")) {
      return(value)
    }
    if (name != "equations") columns_of(value, name) else expression_text(if (length(value) == 2) value[[2]] else value)
  }
  if (any(c("formula", "subset", "estimator") %in% names(fields[["equations"]]))) {
    refuse("`equations` is a list of equations, as in list(list(formula = y ~ x)).")
  }
  Map(convert, fields, names(fields))
}

# A string for the server, or TRUE for each row of a data frame that is kept.
subset_argument <- function(quosure, data) {
  mask <- if (is.data.frame(data)) as.list(data)[nzchar(names(data)) & !duplicated(names(data))]
  value <- rlang::eval_tidy(quosure, mask)
  if (rlang::is_string(value) || rlang::quo_is_null(quosure)) {
    return(value)
  }
  if (inherits(value, "formula") && length(value) == 2) {
    if (!is.data.frame(data)) {
      return(expression_text(value[[2]]))
    }
    value <- eval(value[[2]], mask, environment(value))
  }
  if (is.null(value)) {
    return(NULL)
  }
  if (!(is.data.frame(data) && is.logical(value) && length(value) == nrow(data))) {
    refuse("`subset` must be a condition with one value for each row of a data frame, or a string.")
  }
  if (!any(value, na.rm = TRUE)) refuse("No row meets `subset`.")
  value %in% TRUE
}

# jsonlite writes at most 15 digits, and NA as a string.
request_json <- function(fields) {
  exact <- function(value, name, depth = 0) {
    if (inherits(value, "json")) {
      return(value)
    }
    if (name == "labels" && !is.null(names(value))) {
      return(as.list(value))
    }
    if (name == "rows" && !is.null(names(value))) {
      return(lapply(as.list(value), as.character))
    }
    if (is.list(value)) {
      parts <- lapply(value, exact, name, depth + 1)
      return(if (depth == 1 && name %in% c("equations", "models")) parts else unname(parts))
    }
    if (anyNA(value) || any(is.infinite(value))) refuse("`", name, "` holds a missing or infinite value.")
    if (is.character(value) || is.logical(value)) {
      return(as.vector(value))
    }
    if (is.object(value)) {
      return(as.character(value))
    }
    structure(paste0("[", paste(sprintf("%.17g", as.double(value)), collapse = ","), "]"), class = "json")
  }
  enc2utf8(as.character(jsonlite::toJSON(Map(exact, fields, names(fields)), json_verbatim = TRUE)))
}
