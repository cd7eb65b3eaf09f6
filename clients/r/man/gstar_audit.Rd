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
  \item{models}{A list of fits, or of formulas and commands, which may have names. Or a block of code in braces, which
    is run, and whose fits are collected.}
  \item{data}{For formulas, commands and do-files: a data frame, a file or a dataset. All of its columns are sent. A fit
    needs it only if its own data cannot be found.}
  \item{cluster}{The clusters of the models that name none.}
  \item{...}{Further fields of the request, such as \code{keep} and \code{seed}.}
  \item{script}{In place of \code{models}: the path of an R script, which is run as by \code{source()} and whose fits are
    collected; or the path or the lines of a Stata do-file, which is only read.}
  \item{log}{The path or the lines of Stata's log, against which each regression is checked.}
  \item{file, url, api_key, progress}{As for \code{\link{gstar_report}}.}
}
\details{
While a block or a script runs, \code{lm()}, \code{glm()} and the functions of fixest, lfe, estimatr and plm are traced,
so fits in loops and functions are found too. Those that a package makes for its own ends are left out.

gstar must find each fit's estimates on as many rows. A fit for which it does not, or of a kind that it lacks, is listed
in \code{not_run}. The printed error and p-value are those of the fit's own summary. If it has no clusters and
\code{cluster} gives it some, they are the usual clustered ones.
}
\value{A result whose main table is \code{tests}.}
\examples{
\dontrun{
gstar_audit(script = "tables.R")
gstar_audit(cluster = ~school, {
  for (outcome in c("score", "passed")) lm(reformulate("treated", outcome), schools)
})
}
}
