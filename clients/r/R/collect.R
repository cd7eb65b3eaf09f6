# Collects the fits that the user's own code makes, by tracing the functions that make them while it runs.

collected_functions <- list(
  stats = c("lm", "glm"), fixest = c("feols", "fepois", "feglm", "fenegbin", "femlm"), lfe = "felm",
  estimatr = c("lm_robust", "iv_robust"), plm = "plm", AER = c("ivreg", "tobit"), ivreg = "ivreg",
  MASS = c("polr", "glm.nb"), lme4 = c("lmer", "glmer"), quantreg = "rq", survey = "svyglm"
)

# These call a function for the user. What any other package fits, such as a plot's line, is its own affair.
calling_packages <- c("base", "purrr", "furrr", "plyr", "future.apply", "pbapply")

# Runs `code`, and returns what `read` makes of each fit and its data at once, since a loop may go on to change them.
collected_fits <- function(code, read, users_frame) {
  state <- list2env(list(fits = list(), calls = list(), is_running = TRUE))
  enter <- function(caller, calls) {
    if (state$is_running) state$calls <- c(list(list(caller = caller, line = innermost_line(calls))), state$calls)
  }
  leave <- function(value) {
    if (!state$is_running) {
      return(NULL)
    }
    own <- state$calls[[1]]
    on.exit(state$calls <- state$calls[-1])
    if (length(state$calls) == 1 && is.object(value) && is_the_users(own$caller, users_frame)) {
      read_one <- function(fit) c(read(fit, data_at_call(fit, own$caller)), list(line = own$line))
      made <- if (inherits(value, "fixest_multi")) as.list(value) else list(value)
      state$fits <- c(state$fits, keeping_the_seed(lapply(unname(made), read_one)))
    }
  }
  undo <- lapply(names(collected_functions), traced_package, enter, leave)
  on.exit({
    state$is_running <- FALSE
    for (each in undo) each()
  })
  force(code)
  state$fits
}

# NULL unless R kept the source, as it does at the console and for a script.
innermost_line <- function(calls) Find(Negate(is.null), lapply(calls, attr, "srcref"), right = TRUE)[1]

is_the_users <- function(caller, users_frame) {
  home <- topenv(caller)
  !isNamespace(home) || identical(home, topenv(users_frame)) || getNamespaceName(home) %in% calling_packages
}

# NULL where the fit finds its own: glm() keeps them, fixest knows where they were, and plm() needs only other columns.
data_at_call <- function(fit, caller) {
  if (isS4(fit) || inherits(fit, c("glm", "fixest"))) {
    return(NULL)
  }
  data <- tryCatch(eval(fit$call$data, caller), error = function(error) NULL)
  if (is.data.frame(data)) data
}

# Reading a fit evaluates its arguments again, which must not change the script's later draws.
keeping_the_seed <- function(work) {
  if (!is.null(seed <- globalenv()$.Random.seed)) on.exit(assign(".Random.seed", seed, globalenv()))
  work
}

# Traces a package's functions now, or when it is loaded. Returns what undoes that.
traced_package <- function(package, enter, leave) {
  each_place <- function(change, are_traced) {
    attached <- intersect(paste0("package:", package), search())
    places <- c(if (isNamespaceLoaded(package)) asNamespace(package), lapply(attached, as.environment))
    for (place in places) {
      for (name in intersect(collected_functions[[package]], names(place))) {
        if (inherits(place[[name]], "traceable") == are_traced) suppressMessages(change(name, place))
      }
    }
  }
  watch <- function(name, place) trace(name, edit = function(name, ...) watched(name, enter, leave), where = place)
  start <- function(...) each_place(watch, are_traced = FALSE)
  event <- packageEvent(package, "onLoad")
  setHook(event, start)
  start()
  function() {
    setHook(event, Filter(function(hook) !identical(hook, start), getHook(event)), "replace")
    each_place(function(name, place) untrace(name, where = place), are_traced = TRUE)
  }
}

# A function that tells `enter` of each call and `leave` of its value. Its own on.exit() is made to keep that one.
watched <- function(original, enter, leave) {
  added_exit <- function(expr, ...) do.call(on.exit, list(substitute(expr), add = TRUE), envir = parent.frame())
  own <- do.call(substitute, list(body(original), list(on.exit = added_exit)))
  body(original) <- bquote({
    .(enter)(parent.frame(), sys.calls())
    on.exit(.(leave)(returnValue()))
    .(own)
  })
  original
}
