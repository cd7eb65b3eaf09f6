# What of a data frame is sent, and how. An .rds file keeps every bit of a number, and the order of a factor's levels.

gstar_upload <- function(data, url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"), ...) {
  reading <- list(...)
  if (length(reading) && !rlang::is_named(reading)) refuse("Every argument after `api_key` needs a name.")
  upload(server_at(url, api_key), if (is.data.frame(data)) plain_frame(as.list(data)) else data, reading)
}

gstar_delete <- function(dataset, url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY")) {
  if (!inherits(dataset, "gstar_dataset")) refuse("`dataset` must come from gstar_upload().")
  call_server(server_at(url, api_key), "DELETE", paste0("/v1/datasets/", dataset$id))
  invisible(NULL)
}

reader_options <- c("separator", "decimal", "encoding", "sheet", "header_row", "member", "missing")

# A vector, such as that of `missing`, is sent once for each item.
reading_query <- function(reading) {
  pairs <- Map(function(values, name) {
    if (!is.atomic(values) || anyNA(values)) refuse("`", name, "` takes text or numbers; write NA as \"NA\".")
    texts <- vapply(values, format, "", scientific = FALSE, digits = 15, decimal.mark = ".")
    escaped <- function(text) utils::URLencode(enc2utf8(text), reserved = TRUE, repeated = TRUE)
    paste0(escaped(name), "=", vapply(texts, escaped, ""))
  }, reading, names(reading))
  if (length(pairs)) paste0("?", paste(unlist(pairs), collapse = "&")) else ""
}

is_example <- function(data) rlang::is_string(data) && startsWith(data, "example:")

check_source <- function(data) {
  if (!(is.data.frame(data) || (rlang::is_string(data) && file.exists(data)))) {
    refuse("`data` must be a data frame, the path of a file that exists, \"example:NAME\" or from gstar_upload().")
  }
}

# The path of the data, which a data frame is written to.
file_of <- function(data, path) {
  check_source(data)
  # Version 2 writes compact sequences out.
  if (is.data.frame(data)) saveRDS(data, path, version = 2, compress = FALSE) else path <- data
  path
}

upload <- function(server, data, reading = list()) {
  query <- reading_query(Filter(Negate(is.null), reading))
  if (rlang::is_string(data) && dir.exists(data)) {
    # A folder is not sent. The server reads it in place, if it lies under one of the server's roots.
    place <- list(path = normalizePath(data))
    return(as_dataset(call_json(server, "POST", paste0("/v1/datasets", query), json = place)))
  }
  scratch <- tempfile(fileext = ".rds")
  on.exit(unlink(scratch))
  as_dataset(call_json(server, "POST", paste0("/v1/datasets", query), file = file_of(data, scratch)))
}

# The names in a formula or a subset, without those of functions and the contents of strings.
names_in <- function(text) {
  pattern <- "(*UCP)`[^`]+`|\"[^\"]*\"|'[^']*'|[\\w.]++(?:\\s*\\()?"
  tokens <- as.character(unlist(regmatches(text, gregexpr(pattern, text, perl = TRUE))))
  c(gsub("^`|`$", "", tokens), sub("^(c|i|ib[0-9]+)\\.", "", tokens))
}

columns_named_in <- function(fields) {
  is_expression <- names(fields) %in% c("formula", "subset", "weights", "equations", "command", "models")
  words <- as.character(rapply(fields, identity, "character", how = "unlist"))
  c(names_in(unlist(fields[is_expression])), words, trimws(unlist(strsplit(words, "^", fixed = TRUE))))
}

commands_in <- function(fields) as.character(unlist(lapply(c(list(fields), fields[["models"]]), `[[`, "command")))

# R's commands have a formula in brackets, perhaps after `data = d,`. Stata's `~` is a negation or part of a name.
is_stata <- function(commands) !grepl("^[^,]*[(][^,]*~|^[\\w.:]+[(].*~", commands, perl = TRUE)

# Stata's commands may abbreviate names, and stand for several by wildcards and ranges.
in_commands <- function(commands, columns) {
  words <- unlist(strsplit(commands, "(*UCP)\\W+", perl = TRUE))
  starts <- if (any(is_stata(commands))) words[nzchar(words)] else character()
  has_patterns <- any(is_stata(commands) & grepl("[*?]|\\w *- *[[:alpha:]_]|\\w~|\\b_all\\b", commands))
  has_patterns | columns %in% words | vapply(columns, function(name) any(startsWith(name, starts)), NA)
}

model_frame <- function(data, fields, rows) {
  named <- columns_named_in(fields)
  needs_all <- any(c(".", "regex(") %in% gsub(" ", "", named))
  is_a_vector <- vapply(data, function(column) is.atomic(column) && NCOL(column) == 1, NA)
  is_meant <- is_a_vector & in_commands(commands_in(fields), names(data))
  columns <- as.list(data)[names(data) %in% named | needs_all | is_meant]
  if (!length(columns)) refuse("The request names no column of `data`.")
  outcome <- gsub("^`|`$", "", trimws(sub("~.*", "", toString(fields[["formula"]]))))
  if (is.factor(columns[[outcome]])) {
    columns[[outcome]] <- outcome_codes(columns[[outcome]], outcome, tolower(toString(fields[["estimator"]])))
  }
  plain_frame(columns, rows)
}

outcome_codes <- function(values, name, estimator) {
  if (estimator %in% c("logit", "probit") && nlevels(values) == 2) {
    return(as.integer(values) - 1L)
  }
  if (startsWith(estimator, "ordered_") && is.ordered(values)) {
    return(as.integer(values))
  }
  refuse("The outcome '", name, "' is a factor. A logit or probit needs two levels, an ordered model their order.")
}

plain_frame <- function(columns, rows = NULL) {
  if (twice <- anyDuplicated(names(columns))) refuse("`data` has two columns named '", names(columns)[twice], "'.")
  columns <- Map(plain_column, columns, names(columns), list(rows))
  count <- if (length(columns)) length(columns[[1]]) else 0L
  structure(columns, names = enc2utf8(names(columns)), class = "data.frame", row.names = .set_row_names(count))
}

plain_column <- function(column, name, rows) {
  if (inherits(column, "POSIXlt")) column <- as.POSIXct(column)
  if (!is.atomic(column) || is.complex(column) || is.raw(column) || NCOL(column) != 1) {
    refuse("The column '", name, "' is not a vector of numbers, text or dates.")
  }
  values <- without_user_missing(as.vector(unclass(column)), column)
  if (!is.null(rows)) values <- values[rows]
  codes <- value_labels(column, if (!is.null(rows)) values)
  if (is.factor(column)) {
    values <- droplevels(structure(values, levels = enc2utf8(levels(column)), class = "factor"))
  } else if (is.character(values)) {
    values <- enc2utf8(values)
    # The server reads a factor many times faster than text. This is the order that it gives to text.
    if (is.null(codes)) values <- factor(values, sort(unique(values), method = "radix"))
  } else {
    oldClass(values) <- intersect(class(column), c("Date", "POSIXct", "integer64"))
  }
  label <- attr(column, "label", exact = TRUE)
  attr(values, "label") <- if (rlang::is_string(label)) enc2utf8(as.vector(label))
  attr(values, "labels") <- codes
  values
}

# haven's value labels, without those of missing values. With `sent`, those of the other rows stay behind.
value_labels <- function(column, sent) {
  codes <- attr(column, "labels", exact = TRUE)
  if (is.factor(column) || !(is.numeric(codes) || is.character(codes)) || is.null(names(codes))) {
    return(NULL)
  }
  kept <- !is.na(without_user_missing(codes, column)) & (is.null(sent) | codes %in% sent)
  plain <- if (is.character(codes)) enc2utf8(as.vector(codes)) else as.vector(codes)
  if (any(kept)) stats::setNames(plain, enc2utf8(names(codes)))[kept]
}

# haven keeps SPSS's user-defined missing values among the others.
without_user_missing <- function(values, column) {
  if (length(codes <- attr(column, "na_values"))) values[values %in% codes] <- NA
  if (length(range <- attr(column, "na_range"))) values[which(values >= range[1] & values <= range[2])] <- NA
  values
}
