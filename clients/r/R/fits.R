# A fitted model as a command, with the columns and rows that it was fitted on.

fit_classes <- c("lm", "glm", "fixest", "felm", "lm_robust", "iv_robust", "plm")

is_fit <- function(value) {
  is.list(value) && is.object(value) && !is.data.frame(value) && !is.null(unclass(value)[["call"]])
}

check_fit_class <- function(fit) {
  if (!class(fit)[1] %in% fit_classes) {
    refuse("gstar takes fits of class ", toString(fit_classes), "; for this ", class(fit)[1], ", give a formula.")
  }
}

# Returns `fields` of a request, the `columns`, the `chosen` rows, and what the fit found.
model_of_fit <- function(fit, data, cluster, fields) {
  check_fit_class(fit)
  kind <- class(fit)[1]
  if (kind == "plm") {
    return(model_of_plm(fit, data, cluster, fields))
  }
  variables <- variables_of_fit(fit, data)
  read <- switch(kind, fixest = read_fixest, felm = read_felm, lm = , glm = read_lm, read_estimatr)
  found <- read(fit, variables, is_reclustered = !rlang::quo_is_null(cluster), fields = fields)
  if (!rlang::quo_is_null(cluster)) found$cluster <- cluster_columns(given_clusters(cluster, variables), variables)
  if (is.null(found$cluster) && is.null(found$arguments$vcov)) {
    refuse("The fit has no clusters, and ", cluster_is_required)
  }
  for (name in c("weights", "offset")) found$arguments[[name]] <- row_argument(fit$call[[name]], name, variables)
  add_named_columns(variables, fields)
  arguments <- c(found$formula, paste(names(found$arguments), "=", found$arguments, recycle0 = TRUE))
  list(
    fields = list(command = paste0(found$name, "(", toString(arguments), ")"), cluster = found$cluster),
    columns = variables$columns, chosen = variables$chosen, data = variables$data,
    estimates = stats::na.omit(stats::coef(fit)), n_obs = if (kind == "felm") fit$N else stats::nobs(fit)
  )
}

# Adds the columns that the request's other fields name.
add_named_columns <- function(variables, fields) {
  if (length(lost <- intersect(c(fields[["margins"]], fields[["treatment"]]), variables$inside_computed))) {
    refuse("'", lost[1], "' is inside a term that only R can compute. Write it as arithmetic, such as x + I(x^2).")
  }
  for (name in intersect(columns_named_in(fields), setdiff(names(variables$data), names(variables$columns)))) {
    id_column(as.name(name), variables)
  }
}

variables_of_fit <- function(fit, data) {
  is_fixest <- inherits(fit, "fixest")
  enclosure <- if (is_fixest) fit$call_env else environment(if (inherits(fit, "felm")) fit$formula else fit$terms)
  if (is.null(enclosure)) enclosure <- globalenv()
  if (is.null(data) && is.data.frame(fit[["data"]])) data <- fit[["data"]]
  if (is.null(data) && !is.null(fit$call$data)) {
    data <- tryCatch(eval(fit$call$data, enclosure), error = function(error) NA)
  }
  if (!(is.null(data) || is.data.frame(data))) refuse("The fit's data cannot be found; give the data frame as `data`.")
  if (!is.null(data)) data <- as.data.frame(data)
  n_rows <- if (is.null(data)) NROW(eval(stats::formula(fit)[[2]], enclosure)) else nrow(data)
  if (is_fixest && n_rows != fit$nobs_origin) refuse("The data have changed since the fit; fit the model again.")
  variables <- new_variables(data, enclosure, n_rows, if (is_fixest) fit$obs_selection$subset, fit)
  rows <- if (is_fixest) getExportedValue("fixest", "obs")(fit) else value_of(fit$call$subset, variables)
  if (is.null(rows)) rows <- TRUE
  if (is.character(rows)) rows <- match(rows, rownames(data))
  rows <- seq_len(n_rows)[rows]
  variables$chosen <- seq_len(n_rows) %in% rows
  # The rows for which a user may give values: all, the subset, or the complete ones among those.
  variables$row_sets <- list(seq_len(n_rows), rows[!is.na(rows)], rows[!seq_along(rows) %in% fit[["na.action"]]])
  variables$is_fixest <- is_fixest
  variables
}

formula_part <- function(node, leaf, variables) expression_text(each_variable(node, leaf, variables))

# `weights` or `offset`: values, or in fixest also ~w or "w".
row_argument <- function(node, name, variables) {
  if (is.null(node) || is.null(value <- value_of(node, variables))) {
    return(NULL)
  }
  if (inherits(value, "formula") || rlang::is_string(value)) {
    node <- if (is.character(value)) as.name(value) else value[[2]]
    value <- value_of(node, variables)
  }
  expression_text(add_column(variables, if (is.name(node)) label_of(node) else paste0("gstar_", name), c(value)))
}

given_clusters <- function(quosure, variables) {
  value <- rlang::eval_tidy(quosure, variables$data)
  if (inherits(value, "formula") || (is.character(value) && length(value) < 7)) {
    return(value)
  }
  label <- sub("^[\\w.]+[$]", "", rlang::as_label(quosure), perl = TRUE)
  if (label != make.names(label)) label <- "gstar_cluster"
  if (is.list(value)) value else stats::setNames(list(value), label)
}

# From a formula, from names, or from a list of values for all rows or for those that were used.
cluster_columns <- function(clusters, variables) {
  if (is.list(clusters)) {
    labels <- if (rlang::is_named(clusters)) names(clusters) else paste0("cluster", seq_along(clusters))
    return(as.character(Map(function(label, values) {
      used <- Find(function(rows) length(rows) == length(values), variables$row_sets)
      if (!is.null(used)) values <- values[match(seq_len(variables$n_rows), used)]
      label_of(add_column(variables, label, values))
    }, labels, clusters)))
  }
  if (inherits(clusters, "formula")) {
    return(columns_of(call("~", each_variable(clusters[[length(clusters)]], id_column, variables)), "cluster"))
  }
  for (name in trimws(unlist(strsplit(clusters, "^", fixed = TRUE)))) id_column(as.name(name), variables)
  clusters
}

family_text <- function(family) sprintf("%s(link = \"%s\")", make.names(family$family), family$link)

two_sides <- function(formula, variables) {
  paste(expression_text(outcome(formula[[2]], variables)), "~", formula_part(formula[[3]], regressor, variables))
}

read_lm <- function(fit, variables, ...) {
  arguments <- if (inherits(fit, "glm")) list(family = family_text(fit$family)) else list()
  list(name = class(fit)[1], formula = two_sides(stats::formula(fit), variables), arguments = arguments)
}

read_estimatr <- function(fit, variables, is_reclustered, fields) {
  formula <- if (inherits(fit, "iv_robust")) stats::formula(fit$formula) else stats::formula(fit$terms)
  arguments <- list()
  if (!is.null(fit$call$fixed_effects)) {
    arguments$fixed_effects <- formula_part(value_of(fit$call$fixed_effects, variables), id_column, variables)
  }
  fits_the_clusters <- !is_reclustered || (fit$clustered && fit$se_type == "stata")
  if (fits_the_clusters && is.null(fields[["vcov"]])) arguments$se_type <- dQuote(fit$se_type, FALSE)
  own <- if (fit$clustered) label_of(id_column(fit$call$clusters, variables)) else character()
  list(name = class(fit)[1], formula = two_sides(formula, variables), arguments = arguments, cluster = own)
}

read_felm <- function(fit, variables, ...) {
  formula <- stats::formula(fit$formula)
  parts <- c(between_bars(formula[[3]]), 0, 0, 0)
  formula[[3]] <- parts[[1]]
  text <- paste(two_sides(formula, variables), "|", formula_part(parts[[2]], id_column, variables))
  text <- paste(text, "|", formula_part(parts[[3]], regressor, variables))
  arguments <- lapply(as.list(fit$call)[intersect(c("cmethod", "psdef"), names(fit$call))], function(node) {
    expression_text(value_of(node, variables))
  })
  own <- if (!identical(parts[[4]], 0)) cluster_columns(stats::as.formula(call("~", parts[[4]])), variables)
  list(name = "felm", formula = text, arguments = arguments, cluster = own)
}

read_fixest <- function(fit, variables, is_reclustered, ...) {
  if (!fit$method %in% c("feols", "fepois", "feglm")) refuse("Of fixest's fits, gstar takes feols, fepois and feglm.")
  parts <- fit$fml_all
  effects <- if (!is.null(parts$fixef)) formula_part(parts$fixef[[2]], id_column, variables)
  stages <- if (!is.null(parts$iv)) formula_part(parts$iv, regressor, variables)
  # The singletons that this version of fixest drops are not among the chosen rows.
  arguments <- list(fixef.rm = "\"none\"")
  if (fit$method == "feglm") arguments$family <- family_text(fit$family)
  if (!is.null(fit$panel.id)) {
    ids <- cluster_columns(fit$panel.id, variables)
    arguments$panel.id <- expression_text(call("~", call("+", as.name(ids[1]), as.name(ids[2]))))
  }
  found <- fixest_variance(fit, variables, is_reclustered)
  text <- paste(c(two_sides(parts$linear, variables), effects, stages), collapse = " | ")
  list(name = fit$method, formula = text, arguments = c(arguments, found$arguments), cluster = found$cluster)
}

# The attributes of the fit's variance, with its kind as `type`.
fixest_variance_used <- function(fit) {
  used <- attributes(suppressMessages(suppressWarnings(stats::vcov(fit, attr = TRUE))))
  used[["type"]] <- c(used[["vcov_type"]], used[["type"]])[1]
  used
}

fixest_variance <- function(fit, variables, is_reclustered) {
  used <- fixest_variance_used(fit)
  type <- used[["type"]]
  asked <- fit$summary_flags$vcov
  is_clustered <- startsWith(type, "Clustered")
  if (!(is_clustered || startsWith(type, "Hetero") || type == "IID" || is_reclustered)) {
    if (is.list(asked) || is.matrix(asked)) refuse("gstar cannot read this fit's variance; ", cluster_is_required)
    for (name in intersect(all.vars(asked), names(variables$data))) id_column(as.name(name), variables)
    return(list(arguments = list(vcov = if (is.character(asked)) dQuote(asked, FALSE) else formula_text(asked))))
  }
  corrections <- if (is_clustered) used$ssc else if (!is.null(fit$call$ssc)) value_of(fit$call$ssc, variables)
  arguments <- if (length(corrections)) list(ssc = expression_text(as.call(c(quote(ssc), c(unclass(corrections))))))
  own <- if (is_reclustered || !is_clustered) {
    NULL
  } else if (inherits(asked, "formula") && length(all.vars(asked[[length(asked)]]))) {
    asked
  } else if (is.list(asked) && length(asked$vcov_vars)) {
    stats::setNames(asked$vcov_vars, make.unique(asked$var_names_all))
  } else {
    strsplit(sub("^Clustered [(](.*)[)]$", "\\1", type), " & ", fixed = TRUE)[[1]]
  }
  if (startsWith(type, "Hetero")) own <- character()
  list(arguments = arguments, cluster = if (!is.null(own)) cluster_columns(own, variables))
}
