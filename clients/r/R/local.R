# With no server, the `gstar` command computes on this machine. It offers what `remote_session` does.

usual_url <- function() "http://127.0.0.1:8000"

session_for <- function(url, api_key, data, progress) {
  is_open <- identical(url, "") && !inherits(data, "gstar_dataset")
  if (!identical(url, "local") && (!is_open || is_answering(server_at(url, api_key)))) {
    return(remote_session(server_at(url, api_key), progress))
  }
  if (inherits(data, "gstar_dataset")) refuse("A dataset from gstar_upload() is on a server; give its `url`.")
  gstar_command(if (is_open) paste0("No server answers at ", usual_url(), ". "), " To use a server, set GSTAR_URL.")
  local_session()
}

# The path of the command. The error says these things before and after its own.
gstar_command <- function(before = NULL, after = NULL) {
  if (!nzchar(command <- Sys.which("gstar"))) {
    message <- paste0(
      before, "There is no `gstar` command on the PATH. ",
      "To get one, run `pipx install .` in a copy of gstar's repository.", after
    )
    stop(errorCondition(message, code = "no_answer", class = "gstar_error"))
  }
  command
}

# The lines that the command prints. An option with several values is given once for each.
run_command <- function(arguments, options) {
  flags <- Map(function(name, values) paste0("--", chartr("_", "-", name), "=", values), names(options), options)
  # R puts the system's folder of libraries first, where another Python would find the system's libpython before its own.
  if (nzchar(libraries <- Sys.getenv("LD_LIBRARY_PATH"))) {
    on.exit(Sys.setenv(LD_LIBRARY_PATH = libraries))
    own <- grep("^(/usr)?/lib(64|/[^/]+-linux-[^/]+)?/?$", strsplit(libraries, ":")[[1]], invert = TRUE, value = TRUE)
    Sys.setenv(LD_LIBRARY_PATH = paste(own, collapse = ":"))
  }
  said <- suppressWarnings(system2(gstar_command(), shQuote(c(arguments, unlist(flags))), stdout = TRUE, stderr = TRUE))
  if (!is.null(attr(said, "status"))) stop(command_error(said))
  said
}

local_source <- function(data, folder) {
  if (is_example(data)) data else normalizePath(file_of(data, file.path(folder, "gstar_frame.rds")))
}

local_session <- function() {
  dir.create(folder <- tempfile("gstar"), mode = "0700")
  source <- NULL
  reading <- list()
  list(
    open = function(data, options) {
      source <<- local_source(data, folder)
      reading <<- options
      NULL
    },
    run = function(analysis, fields, formats = character()) {
      outputs <- file.path(folder, paste0("result.", c("json", formats)))
      writeBin(charToRaw(request_json(fields)), request <- file.path(folder, "request.json"))
      options <- c(list(url = "", fields = request, output = unique(outputs)), reading)
      run_command(c(analysis, source), options)
      contents <- lapply(outputs, function(path) readBin(path, "raw", file.size(path)))
      names(contents) <- c("json", formats)
      list(parsed = jsonlite::parse_json(utf8_text(contents$json)), contents = contents)
    },
    close = function() unlink(folder, recursive = TRUE)
  )
}

command_error <- function(said) {
  text <- utf8_text(charToRaw(paste(said, collapse = "\n")))
  found <- regmatches(text, regexec("(?s)^gstar: (?:--([a-z-]+): )?(.*) \\[(\\w+)\\]$", text, perl = TRUE))[[1]]
  if (!length(found)) found <- c("", "", paste("The gstar command failed:", text), "unexpected_answer")
  errorCondition(
    paste0(found[3], " [", found[4], "]"),
    code = found[4], detail = found[3], field = if (nzchar(found[2])) chartr("-", "_", found[2]), class = "gstar_error"
  )
}
