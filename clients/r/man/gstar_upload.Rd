\name{gstar_upload}
\alias{gstar_upload}
\alias{gstar_delete}
\title{Keep a Dataset on the Server}
\description{
Uploads every column once, for several analyses. The dataset stays until it is deleted or expires.
}
\usage{
gstar_upload(data, url = Sys.getenv("GSTAR_URL"),
  api_key = Sys.getenv("GSTAR_API_KEY"), ...)

gstar_delete(dataset, url = Sys.getenv("GSTAR_URL"),
  api_key = Sys.getenv("GSTAR_API_KEY"))
}
\arguments{
\item{data}{A data frame, or the path of a file in any format that the server reads.}
\item{dataset}{The value of \code{gstar_upload}.}
\item{...}{How to read a file: \code{separator}, \code{decimal}, \code{encoding}, \code{sheet}, \code{header_row},
  \code{member} (which file of a zip) and \code{missing} (the marks that mean missing, such as \code{c(".", "-99")}).}
\item{url, api_key}{As in \code{\link{gstar_report}}.}
}
\value{
\code{gstar_upload} returns a list with \code{id}, \code{n_rows}, \code{columns}, \code{notes} and \code{expires_at},
which an analysis takes as \code{data}. \code{labels} is a table of the labels of the columns and their codes.
}
\examples{
\dontrun{
chicks <- gstar_upload(ChickWeight)
gstar_diagnostics(weight ~ Time, chicks, ~Chick)
gstar_delete(chicks)
}
}
