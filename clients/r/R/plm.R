# A fit of plm as a formula. Its variables come from its model frame, where plm has already made the lags.

# As `model_of_fit`. The default clusters are the units, as in plm's vcovHC().
model_of_plm <- function(fit, data, cluster, fields) {
  kind <- fit$args$model
  effect <- fit$args$effect
  if (!kind %in% c("within", "pooling", "random", "fd") || (kind %in% c("random", "fd") && effect != "individual")) {
    refuse("Of plm's fits, gstar takes within and pooling, and random and fd with effect = \"individual\".")
  }
  if (kind == "random" && !(is.null(fit$args$random.models) && all(fit$args$random.method == "swar"))) {
    refuse("gstar's random effects are Swamy and Arora's, which is plm's default `random.method`.")
  }
  frame <- lapply(fit$model, without_index)
  variables <- variables_of_plm(fit, data, frame)
  ids <- lapply(names(attr(fit$model, "index"))[1:2], function(name) id_column(as.name(name), variables))
  leaf <- function(node, variables) plm_variable(node, frame, variables)

  formula <- stats::formula(fit$formula)
  sides <- lapply(between_bars(formula[[3]]), function(side) stats::as.formula(call("~", side)))
  if (length(sides) > 2 || (length(sides) == 2 && !kind %in% c("within", "pooling"))) {
    refuse("Of plm's fits with instruments, gstar takes within and pooling with one list of them.")
  }
  part <- function(labels) formula_part(str2lang(paste(labels, collapse = " + ")), leaf, variables)
  labels_of <- function(side) attr(stats::terms(side), "term.labels")
  regressors <- labels_of(sides[[1]])
  exogenous <- if (length(sides) == 2) labels_of(stats::update(sides[[1]], sides[[2]])) else regressors
  has_constant <- attr(stats::terms(sides[[1]]), "intercept") == 1 || kind == "within"
  absorbed <- if (kind == "within") switch(effect, individual = ids[1], time = ids[2], twoways = ids)
  right <- c(
    part(c(if (has_constant) "1" else "0", intersect(regressors, exogenous))),
    if (length(absorbed)) paste(vapply(absorbed, expression_text, ""), collapse = " + "),
    if (length(endogenous <- setdiff(regressors, exogenous))) {
      paste(part(endogenous), "~", part(setdiff(exogenous, regressors)))
    }
  )
  own <- list(formula = paste(expression_text(leaf(formula[[2]], variables)), "~", paste(right, collapse = " | ")))

  own$cluster <- if (rlang::quo_is_null(cluster)) label_of(ids[[1]]) else plm_clusters(cluster, variables)
  weights <- frame[["(weights)"]]
  if (!is.null(weights)) own$weights <- label_of(add_column(variables, "gstar_weights", weights))
  if (kind %in% c("random", "fd")) {
    own$estimator <- if (kind == "fd") "first_difference" else "random_effects"
    own$unit <- label_of(ids[[1]])
  }
  if (kind == "fd") {
    # plm takes each row's change from the row before it, even across a gap.
    places <- stats::ave(seq_len(variables$n_rows), variables$data[[own$unit]], FUN = seq_along)
    own$time <- label_of(add_column(variables, "gstar_period", places))
  }
  if (length(taken <- intersect(names(own)[names(own) != "cluster"], names(fields)))) {
    refuse("This fit has its own `", taken[1], "`; leave it out.")
  }
  add_named_columns(variables, fields)
  list(
    fields = own, columns = variables$columns, chosen = variables$chosen, data = variables$data,
    estimates = stats::na.omit(stats::coef(fit)), n_obs = length(fit$residuals)
  )
}

without_index <- function(values) {
  attr(values, "index") <- NULL
  added_by_plm <- c("pseries", "numeric", "integer", "logical", "character", "matrix", "array")
  oldClass(values) <- setdiff(oldClass(values), added_by_plm)
  if (is.matrix(values)) values else unname(values)
}

# The rows are those of the model frame. Any other column, such as a cluster, is found in the data by plm's index.
variables_of_plm <- function(fit, data, frame) {
  enclosure <- environment(fit$formula)
  if (is.null(data)) data <- tryCatch(eval(fit$call$data, enclosure), error = function(error) NULL)
  index <- lapply(attr(fit$model, "index"), without_index)
  key_of <- function(columns) do.call(paste, c(lapply(unname(columns[1:2]), as.character), sep = "\r"))
  own_index <- if (inherits(data, "pdata.frame")) attr(data, "index") else data[intersect(names(index), names(data))]
  columns <- list()
  if (is.data.frame(data) && length(own_index) > 1) {
    rows <- match(key_of(index), key_of(as.list(own_index)))
    vectors <- Filter(function(column) is.null(dim(column)), unclass(data))
    columns <- lapply(vectors, function(column) without_index(column)[rows])
  }
  columns[names(index)] <- index
  plain <- names(frame)[names(frame) == make.names(names(frame))]
  columns[plain] <- frame[plain]
  count <- length(index[[1]])
  columns <- structure(columns, class = "data.frame", row.names = .set_row_names(count))
  variables <- new_variables(columns, enclosure, count, NULL, fit)
  variables$chosen <- rep(TRUE, count)
  variables$is_fixest <- FALSE
  variables
}

# plm sorts the rows, so values from outside the data could not be matched to them.
plm_clusters <- function(quosure, variables) {
  clusters <- given_clusters(quosure, variables)
  if (is.list(clusters) && !(rlang::quo_is_symbol(quosure) && rlang::as_name(quosure) %in% names(variables$data))) {
    refuse("plm sorts its rows, so name the clusters' column, as in `cluster = ~state`.")
  }
  cluster_columns(clusters, variables)
}

plm_variable <- function(node, frame, variables) {
  label <- label_of(node)
  is_dummies <- rlang::is_call(node, c("factor", "as.factor"), n = 1) && is.name(node[[2]])
  if (is.name(node) || (is_dummies && label_of(node[[2]]) %in% names(variables$data))) {
    if (is.name(node)) variables$data[[label]] <- frame[[label]]
    return(regressor(node, variables))
  }
  if (is.null(values <- frame[[label]])) refuse("gstar cannot find the fit's ", label, "; put it in a column first.")
  variables$inside_computed <- c(variables$inside_computed, all.vars(node))
  if (is.matrix(values)) matrix_columns(values, label, variables) else add_column(variables, label, values)
}
