# A fit's formula as one that the server reads. What only R can compute, such as ns(x, 3), is sent as columns.

# The values that go with a fit. `seen` are the rows on which its program computed the formula's variables.
new_variables <- function(data, enclosure, n_rows, seen, fit) {
  list2env(list(
    data = data, enclosure = enclosure, n_rows = n_rows, seen = seen, columns = list(), inside_computed = character(),
    contrasts = fit[["contrasts"]], coefficients = names(stats::coef(fit))
  ))
}

value_of <- function(node, variables, data = variables$data) {
  tryCatch(eval(node, data, variables$enclosure), error = function(error) {
    refuse("The fit's ", expression_text(node), " cannot be computed again: ", conditionMessage(error))
  })
}

# Returns the column's name as a symbol. R sorts text by the locale, and the server would not.
add_column <- function(variables, label, values) {
  label <- gsub("`", "", label, fixed = TRUE)
  if (NROW(values) != variables$n_rows) refuse("'", label, "' needs one value for each row of the fit's data.")
  variables$columns[[label]] <- if (is.character(values) && !is.object(values)) factor(values) else values
  as.name(label)
}

label_of <- function(node) {
  if (is.name(node)) as.character(node) else paste(trimws(deparse(node, width.cutoff = 500L)), collapse = " ")
}

computed <- function(node, variables) {
  if (is.name(node) || is.null(variables$seen)) {
    values <- value_of(node, variables)
  } else {
    values <- value_of(node, variables, variables$data[variables$seen, , drop = FALSE])
    rows <- match(seq_len(variables$n_rows), variables$seen)
    values <- if (is.matrix(values)) values[rows, , drop = FALSE] else values[rows]
  }
  if (!is.name(node)) variables$inside_computed <- c(variables$inside_computed, all.vars(node))
  values
}

# A name, or arithmetic on numbers, as the server can read it; or else NULL.
arithmetic <- function(node, variables) {
  if (is.numeric(node)) {
    return(as.double(node))
  }
  if (is.name(node)) {
    values <- value_of(node, variables)
    if (!(is.numeric(values) || is.logical(values)) || !is.null(dim(values))) {
      return(NULL)
    }
    return(if (length(values) == 1) as.double(values) else add_column(variables, label_of(node), values))
  }
  is_known <- rlang::is_call(node, c("+", "-", "*", "/", "^", "("), ns = "") ||
    rlang::is_call(node, c("I", "log", "exp", "sqrt", "abs", "log1p", "asinh"), n = 1, ns = "")
  parts <- if (is_known) lapply(as.list(node)[-1], arithmetic, variables)
  if (is_known && !any(vapply(parts, is.null, NA))) as.call(c(node[[1]], parts))
}

# fixest's own functions, whose arguments are variables or constants.
fixest_term <- function(node, variables) {
  argument <- function(part) {
    if (rlang::is_call(part, c("l", "f", "d"))) {
      return(fixest_term(part, variables))
    }
    if (is.name(part) && startsWith(label_of(part), "i.") && !label_of(part) %in% names(variables$data)) {
      return(as.name(paste0("i.", label_of(id_column(as.name(substring(label_of(part), 3)), variables)))))
    }
    values <- value_of(part, variables)
    if (NROW(values) == variables$n_rows) {
      return(id_column(part, variables))
    }
    constants <- as.list(if (is.numeric(values)) as.double(values) else as.vector(values))
    if (length(constants) == 1) constants[[1]] else as.call(c(quote(c), constants))
  }
  as.call(c(node[[1]], lapply(as.list(node)[-1], argument)))
}

id_column <- function(node, variables) add_column(variables, label_of(node), computed(node, variables))

appears_in_fit <- function(name, variables) name %in% unlist(strsplit(variables$coefficients, ":", fixed = TRUE))

# The contrasts of a factor, unless they are dummies for all levels but the first.
special_contrasts <- function(values, label, variables) {
  used <- droplevels(values[variables$chosen])
  stated <- if (is.null(variables$contrasts[[label]])) attr(values, "contrasts") else variables$contrasts[[label]]
  has_every_dummy <- all(vapply(paste0(label, levels(used)), appears_in_fit, NA, variables))
  if (nlevels(used) < 2 || has_every_dummy) {
    return(NULL)
  }
  if (!is.null(stated)) stats::contrasts(used, if (is.matrix(stated)) ncol(stated)) <- stated
  coding <- stats::contrasts(used)
  are_dummies <- identical(c(coding), c(stats::contr.treatment(nlevels(used))))
  if (!are_dummies) coding[match(values, levels(used)), , drop = FALSE]
}

regressor <- function(node, variables) {
  if (variables$is_fixest && rlang::is_call(node, c("i", "l", "f", "d", "sunab"))) {
    return(fixest_term(node, variables))
  }
  label <- label_of(node)
  if (rlang::is_call(node, "offset", n = 1)) {
    return(call("offset", regressor(call("I", node[[2]]), variables)))
  }
  # Without its main effects, R makes a dummy of each of TRUE and FALSE.
  is_coded_twice <- appears_in_fit(paste0(label, "FALSE"), variables)
  if (!is_coded_twice && !is.null(readable <- arithmetic(node, variables))) {
    return(readable)
  }
  is_dummies <- rlang::is_call(node, c("factor", "as.factor"), n = 1) && is.name(node[[2]])
  values <- if (is_dummies) value_of(node, variables) else computed(node, variables)
  if (is_coded_twice || is.character(values)) values <- factor(values)
  if (is.factor(values) && !is.null(coded <- special_contrasts(values, label, variables))) values <- coded
  if (is.matrix(values)) {
    return(matrix_columns(values, label, variables))
  }
  if (is_dummies) call("factor", id_column(node[[2]], variables)) else add_column(variables, label, values)
}

matrix_columns <- function(values, label, variables) {
  endings <- if (ncol(values) == 1) "" else if (is.null(colnames(values))) seq_len(ncol(values)) else colnames(values)
  added <- lapply(seq_along(endings), function(place) {
    add_column(variables, paste0(label, endings[place]), as.vector(unclass(values)[, place]))
  })
  call("(", Reduce(function(left, right) call("+", left, right), added))
}

outcome <- function(node, variables) {
  if (rlang::is_call(node, c("l", "f", "d")) && variables$is_fixest) {
    return(fixest_term(node, variables))
  }
  if (!is.null(readable <- arithmetic(node, variables))) {
    return(readable)
  }
  values <- computed(node, variables)
  if (NCOL(values) > 1) refuse("The fit's outcome has several columns. Fit one outcome, with one row for each trial.")
  add_column(variables, label_of(node), if (is.factor(values)) as.integer(values != levels(values)[1]) else c(values))
}

# Replaces each variable in one part of a formula by what `leaf` makes of it.
each_variable <- function(node, leaf, variables) {
  # Nested terms are sent as R expands them.
  if (rlang::is_call(node, "/") || (rlang::is_call(node, "%in%") && rlang::is_call(node[[3]], "("))) {
    nested <- attr(stats::terms(stats::as.formula(call("~", node))), "term.labels")
    node <- call("(", str2lang(paste(nested, collapse = " + ")))
  }
  has_slopes <- identical(leaf, id_column) && rlang::is_call(node, c("[", "[[")) &&
    !is.data.frame(value_of(node[[2]], variables))
  if (has_slopes || rlang::is_call(node, c("+", "-", "*", ":", "^", "%in%", "(", "|", "~"))) {
    return(as.call(c(node[[1]], lapply(as.list(node)[-1], each_variable, leaf, variables))))
  }
  if (is.numeric(node)) node else leaf(node, variables)
}

between_bars <- function(node) {
  if (rlang::is_call(node, "|")) c(between_bars(node[[2]]), list(node[[3]])) else list(node)
}
