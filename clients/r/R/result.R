# A parsed JSON result as vectors, matrices and data frames.

as_result <- function(parsed, printout, notes, n_left_out) {
  special <- c("settings", "vcov", "dropped_terms", "notes")
  result <- Map(function(value, name) if (name %in% special) value else simplified(value), parsed, names(parsed))
  result$settings <- lapply(parsed$settings, unlist_flat)
  result$dropped_terms <- as.character(unlist(parsed$dropped_terms))
  result$notes <- as.character(c(unlist(notes), unlist(parsed$notes)))
  result$n_clusters <- unlist(parsed$n_clusters)
  result$n_dropped <- unlist(parsed$n_dropped)
  result$n_dropped[["subset"]] <- result$n_dropped[["subset"]] + n_left_out
  if (!nrow(result$warnings)) result$warnings <- data.frame(code = character(), message = character())
  result$labels <- label_table(parsed)
  if (!is.null(parsed[["vcov"]])) {
    terms <- unlist(parsed$vcov$terms)
    cells <- cells_of(unlist(parsed$vcov$matrix, recursive = FALSE))
    result$vcov <- matrix(as.double(cells), length(terms), byrow = TRUE, dimnames = list(terms, terms))
  }
  footer <- c(if (n_left_out) paste("Rows left out by `subset` before the upload:", n_left_out), unlist(notes))
  structure(result, printout = paste0(printout, paste(sprintf("\n%s\n", footer), collapse = "")), class = "gstar")
}

as_dataset <- function(parsed) {
  dataset <- lapply(parsed, simplified)
  dataset$labels <- label_table(parsed)
  structure(dataset, class = "gstar_dataset")
}

# Its columns are text even where every cell is null.
label_table <- function(parsed) {
  cell <- function(row, name) if (is.null(row[[name]])) NA_character_ else row[[name]]
  column <- function(name) vapply(parsed[["labels"]], cell, "", name)
  data.frame(sapply(c("column", "code", "label"), column, simplify = FALSE))
}

unlist_flat <- function(value) {
  if (identical(value, list())) {
    return(character())
  }
  if (any(vapply(value, is.list, NA))) lapply(value, unlist_flat) else unlist(value)
}

cells_of <- function(values) {
  values[vapply(values, is.null, NA)] <- NA
  cells <- unlist(values)
  if (all(is.na(cells))) as.double(cells) else cells
}

simplified <- function(value) {
  if (!is.list(value)) {
    return(value)
  }
  if (!is.null(names(value))) {
    return(lapply(value, function(part) if (is.null(part)) NA_real_ else unlist_flat(part)))
  }
  if (!length(value)) data.frame() else if (is.list(value[[1]])) table_of(value) else unlist(value)
}

table_of <- function(rows) {
  table <- data.frame(row.names = seq_along(rows))
  for (name in names(rows[[1]])) {
    cells <- lapply(rows, `[[`, name)
    table[[name]] <- if (name == "confidence_set") {
      lapply(cells, intervals_of)
    } else if (name == "advice") {
      lapply(cells, lapply, function(each) list(analysis = each$analysis, fields = lapply(each$fields, unlist_flat)))
    } else if (any(vapply(cells, is.list, NA))) {
      lapply(cells, unlist)
    } else {
      cells_of(cells)
    }
  }
  # In JSON an open end is null, like a figure that does not exist.
  for (row in which(lengths(table[["confidence_set"]]) > 0)) {
    ends <- paste0(if (is.null(table[["bootstrap_low"]])) "conf" else "bootstrap", c("_low", "_high"))
    table[row, ends] <- as.list(range(table$confidence_set[[row]]))
  }
  table
}

intervals_of <- function(pieces) {
  if (is.null(pieces)) {
    return(NULL)
  }
  end <- function(side, open) vapply(pieces, function(piece) if (is.null(piece[[side]])) open else piece[[side]], 0)
  cbind(low = end(1, -Inf), high = end(2, Inf))
}
