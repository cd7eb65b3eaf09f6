"""The works that a report's paragraph may cite."""

from dataclasses import dataclass


@dataclass(frozen=True, order=True)
class Source:
    """A work, as the text cites it and as the list of references gives it."""

    citation: str
    reference: str


ANDERSON_RUBIN_1949 = Source(
    "Anderson and Rubin 1949",
    "Anderson, T. W. and H. Rubin (1949). Estimation of the parameters of a single equation in a complete system of "
    "stochastic equations. Annals of Mathematical Statistics 20, 46–63.",
)
BELL_MCCAFFREY_2002 = Source(
    "Bell and McCaffrey 2002",
    "Bell, R. M. and D. F. McCaffrey (2002). Bias reduction in standard errors for linear regression with multi-stage "
    "samples. Survey Methodology 28, 169–181.",
)
CAMERON_GELBACH_MILLER_2008 = Source(
    "Cameron, Gelbach and Miller 2008",
    "Cameron, A. C., J. B. Gelbach and D. L. Miller (2008). Bootstrap-based improvements for inference with clustered "
    "errors. Review of Economics and Statistics 90, 414–427.",
)
CARTER_SCHNEPEL_STEIGERWALD_2017 = Source(
    "Carter, Schnepel and Steigerwald 2017",
    "Carter, A. V., K. T. Schnepel and D. G. Steigerwald (2017). Asymptotic behavior of a t test robust to cluster "
    "heterogeneity. Review of Economics and Statistics 99, 698–709.",
)
CONLEY_TABER_2011 = Source(
    "Conley and Taber 2011",
    "Conley, T. G. and C. R. Taber (2011). Inference with difference in differences with a small number of policy "
    "changes. Review of Economics and Statistics 93, 113–125.",
)
DAVIDSON_MACKINNON_2010 = Source(
    "Davidson and MacKinnon 2010",
    "Davidson, R. and J. G. MacKinnon (2010). Wild bootstrap tests for IV regression. Journal of Business & Economic "
    "Statistics 28, 128–144.",
)
FERMAN_PINTO_2019 = Source(
    "Ferman and Pinto 2019",
    "Ferman, B. and C. Pinto (2019). Inference in differences-in-differences with few treated groups and "
    "heteroskedasticity. Review of Economics and Statistics 101, 452–467.",
)
FINLAY_MAGNUSSON_2019 = Source(
    "Finlay and Magnusson 2019",
    "Finlay, K. and L. M. Magnusson (2019). Two applications of wild bootstrap methods to improve inference in "
    "cluster-IV models. Journal of Applied Econometrics 34, 911–933.",
)
GUGGENBERGER_KLEIBERGEN_MAVROEIDIS_CHEN_2012 = Source(
    "Guggenberger, Kleibergen, Mavroeidis and Chen 2012",
    "Guggenberger, P., F. Kleibergen, S. Mavroeidis and L. Chen (2012). On the asymptotic sizes of subset "
    "Anderson-Rubin and Lagrange multiplier tests in linear instrumental variables regression. Econometrica 80, "
    "2649–2666.",
)
HAGEMANN_2025 = Source(
    "Hagemann 2025",
    "Hagemann, A. (2025). Inference with a single treated cluster. Review of Economic Studies 92, 3968–3994.",
)
KLINE_SANTOS_2012 = Source(
    "Kline and Santos 2012",
    "Kline, P. and A. Santos (2012). A score based approach to wild bootstrap inference. Journal of Econometric "
    "Methods 1, 23–41.",
)
LIANG_ZEGER_1986 = Source(
    "Liang and Zeger 1986",
    "Liang, K.-Y. and S. L. Zeger (1986). Longitudinal data analysis using generalized linear models. Biometrika 73, "
    "13–22.",
)
MACKINNON_WEBB_2020 = Source(
    "MacKinnon and Webb 2020",
    "MacKinnon, J. G. and M. D. Webb (2020). Randomization inference for difference-in-differences with few treated "
    "clusters. Journal of Econometrics 218, 435–450.",
)
MACKINNON_NIELSEN_WEBB_2022 = Source(
    "MacKinnon, Nielsen and Webb 2022",
    "MacKinnon, J. G., M. Ø. Nielsen and M. D. Webb (2022). Fast jackknife and bootstrap methods for cluster-robust "
    "inference. QED Working Paper, Queen's University.",
)
MACKINNON_NIELSEN_WEBB_2023 = Source(
    "MacKinnon, Nielsen and Webb 2023",
    "MacKinnon, J. G., M. Ø. Nielsen and M. D. Webb (2023). Cluster-robust inference: A guide to empirical practice. "
    "Journal of Econometrics 232, 272–299.",
)
MACKINNON_NIELSEN_WEBB_2024 = Source(
    "MacKinnon, Nielsen and Webb 2024",
    "MacKinnon, J. G., M. Ø. Nielsen and M. D. Webb (2024). Jackknife inference with two-way clustering. "
    "arXiv:2406.08880.",
)
MACKINNON_NIELSEN_WEBB_2025 = Source(
    "MacKinnon, Nielsen and Webb 2025",
    "MacKinnon, J. G., M. Ø. Nielsen and M. D. Webb (2025). Cluster-robust jackknife and bootstrap inference for "
    "logistic regression models. arXiv:2406.00650.",
)
PUSTEJOVSKY_TIPTON_2018 = Source(
    "Pustejovsky and Tipton 2018",
    "Pustejovsky, J. E. and E. Tipton (2018). Small-sample methods for cluster-robust variance estimation and "
    "hypothesis testing in fixed effects models. Journal of Business & Economic Statistics 36, 672–683.",
)
WEBB_2023 = Source(
    "Webb 2023",
    "Webb, M. D. (2023). Reworking wild bootstrap-based inference for clustered errors. Canadian Journal of Economics "
    "56, 839–858.",
)
