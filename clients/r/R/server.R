# The HTTP calls.

server_at <- function(url, api_key) {
  if (identical(url, "")) url <- usual_url()
  if (!(rlang::is_string(url) && grepl("^https?://", url))) refuse("`url` must be like \"http://127.0.0.1:8000\".")
  if (!(rlang::is_string(api_key) && grepl("^[!-~]*$", trimws(api_key), perl = TRUE))) {
    refuse("`api_key` must be one string of ASCII characters.")
  }
  list(url = sub("/+$", "", url), api_key = trimws(api_key))
}

utf8_text <- function(bytes) {
  text <- rawToChar(bytes[bytes != 0])
  Encoding(text) <- "UTF-8"
  text
}

server_request <- function(server, method, path) {
  request <- httr2::req_method(httr2::request(paste0(server$url, path)), method)
  # A redirect would take the key elsewhere.
  request <- httr2::req_options(request, followlocation = FALSE, connecttimeout = 10)
  if (nzchar(server$api_key)) request <- httr2::req_auth_bearer_token(request, server$api_key)
  httr2::req_error(request, is_error = function(response) FALSE)
}

call_server <- function(server, method, path, json = NULL, file = NULL) {
  request <- server_request(server, method, path)
  if (!is.null(json)) request <- httr2::req_body_raw(request, charToRaw(request_json(json)), "application/json")
  if (!is.null(file)) {
    request <- httr2::req_body_raw(request, readBin(file, "raw", file.size(file)), "application/octet-stream")
  }
  # A job outlasts a restart of the server, so a call that only reads is tried again.
  for (tries_left in 5:0) {
    response <- tryCatch(httr2::req_perform(request), error = identity)
    is_silent <- inherits(response, "error")
    is_passing <- if (is_silent) method == "GET" else httr2::resp_status(response) %in% c(429, 503)
    if (!is_passing || !tries_left) break
    Sys.sleep(if (is_silent) 2 else min(60, max(1, httr2::resp_retry_after(response), na.rm = TRUE)))
  }
  if (is_silent) {
    message <- paste0("No answer from ", server$url, "; is `gstar serve` running there?\n", conditionMessage(response))
    stop(errorCondition(message, code = "no_answer", class = "gstar_error"))
  }
  if (httr2::resp_status(response) >= 300) stop(response_error(response))
  response
}

response_error <- function(response) {
  status <- httr2::resp_status(response)
  body <- utf8_text(response$body)
  problem <- list(code = "unexpected_answer", detail = paste0("The answer was ", status, ", and not gstar's: ", body))
  if (identical(httr2::resp_header(response, "Content-Type"), "application/problem+json")) {
    problem <- jsonlite::parse_json(body)
  }
  mend <- if (status == 401) "\nSet GSTAR_API_KEY, or give `api_key`."
  errorCondition(
    paste0(problem$detail, " [", problem$code, "]", mend),
    code = problem$code, detail = problem$detail, field = problem$field, status = status, class = "gstar_error"
  )
}

call_json <- function(...) {
  response <- call_server(...)
  if (!identical(httr2::resp_content_type(response), "application/json")) stop(response_error(response))
  jsonlite::parse_json(utf8_text(response$body))
}

remove_from <- function(server, path) {
  request <- httr2::req_timeout(server_request(server, "DELETE", path), 10)
  status <- tryCatch(httr2::resp_status(httr2::req_perform(request)), error = function(error) NA)
  if (!status %in% c(204, 404)) warning(path, " could not be removed, and stays until it expires.", call. = FALSE)
}

is_answering <- function(server) {
  request <- httr2::req_timeout(server_request(server, "GET", "/healthz"), 5)
  tryCatch(httr2::resp_status(httr2::req_perform(request)) == 200, error = function(error) FALSE)
}

# `open` takes the data, `run` gives a result with the contents of its files, and `close` leaves nothing behind.
remote_session <- function(server, progress) {
  id <- NULL
  leftovers <- character()
  list(
    open = function(data, reading) {
      dataset <- if (inherits(data, "gstar_dataset")) data else if (is_example(data)) list(id = data)
      if (is.null(dataset)) {
        dataset <- upload(server, data, reading)
        leftovers <<- paste0("/v1/datasets/", dataset$id)
      }
      id <<- dataset$id
      dataset[["notes"]]
    },
    run = function(analysis, fields, formats = character()) {
      # A result that is needed in several formats is queued, so that one computation gives them all.
      query <- if (length(formats)) "?async=true"
      job <- call_json(server, "POST", paste0("/v1/", analysis, query), json = c(dataset = id, fields))
      if (is.null(job[["status"]])) {
        return(list(parsed = job))
      }
      path <- paste0("/v1/jobs/", job$id)
      leftovers <<- c(path, leftovers)
      parsed <- await_result(server, job, progress)
      in_format <- function(format) call_server(server, "GET", paste0(path, "/result?format=", format))$body
      list(parsed = parsed, contents = sapply(unique(formats), in_format, simplify = FALSE))
    },
    close = function() for (path in leftovers) remove_from(server, path)
  )
}

await_result <- function(server, job, progress) {
  path <- paste0("/v1/jobs/", job$id)
  bar <- NULL
  on.exit(if (!is.null(bar)) close(bar))
  while (job$status %in% c("queued", "running")) {
    job <- call_json(server, "GET", paste0(path, "?wait=0.5"))
    if (progress && is.null(bar) && is.null(job$result)) bar <- utils::txtProgressBar(style = 3, file = stderr())
    if (!is.null(bar)) utils::setTxtProgressBar(bar, job$progress$done / max(job$progress$total, 1))
  }
  # A job without a result says why at this path.
  if (is.null(job$result)) call_json(server, "GET", paste0(path, "/result")) else job$result
}
