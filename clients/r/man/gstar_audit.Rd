\name{gstar_audit}
\alias{gstar_audit}
\title{Which results of a paper survive}
\description{Sets the printed result of each regression beside the one that its report would recommend.}
\usage{
gstar_audit(models = NULL, data = NULL, cluster = NULL, ...,
  script = NULL, log = NULL, file = NULL,
  url = Sys.getenv("GSTAR_URL"), api_key = Sys.getenv("GSTAR_API_KEY"),
  progress = interactive())
}
\arguments{
  \item{models}{A list of formulas or commands, which may have names.}
  \item{data}{A data frame, or a dataset's id. All of its columns are sent.}
  \item{cluster}{The clusters of the models that name none.}
  \item{...}{Further fields of the request, such as \code{keep} and \code{seed}.}
  \item{script}{In place of \code{models}, the lines of a Stata do-file.}
  \item{log}{The lines of Stata's log, against which each regression is checked.}
  \item{file, url, api_key, progress}{As for \code{\link{gstar_report}}.}
}
\value{A result whose main table is \code{tests}.}
