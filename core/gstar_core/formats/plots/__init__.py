"""The plots that go with each table of a result."""

from gstar_core.formats.plots.audit import audit_plots
from gstar_core.formats.plots.canvas import Plot
from gstar_core.formats.plots.clusters import estimate_plots, g_star_plot, influence_plots
from gstar_core.formats.plots.event_study import event_study_plots
from gstar_core.formats.plots.methods import interval_plots, model_plots, rejection_plots
from gstar_core.formats.plots.power import power_plots
from gstar_core.formats.plots.rows import groups_of
from gstar_core.formats.plots.sensitivity import sensitivity_plots
from gstar_core.formats.plots.simulations import simulation_plots
from gstar_core.formats.plots.stress import stress_plots
from gstar_core.formats.tables import Dump


def plots_of(result: Dump, table: str) -> list[Plot]:
    match table:
        case "methods":
            titled = (
                (rows, f"Intervals by method: {rows[0]['hypothesis']}")
                for rows in groups_of(result[table], "hypothesis")
            )
            return [
                *(plot for rows, title in titled for plot in interval_plots(result, rows, title)),
                *simulation_plots(result),
            ]
        case "coefficients" if "methods" not in result:
            slopes = [row for row in result[table] if row["term"] != "Intercept"]
            return list(interval_plots(result, slopes, "Estimates and intervals"))
        case "event_times":
            return list(event_study_plots(result))
        case "sensitivity":
            return list(sensitivity_plots(result))
        case "cohorts":
            return list(
                interval_plots(result, [{"term": row["cohort"], **row} for row in result[table]], "Effects by cohort")
            )
        case "estimates":
            groups = groups_of([row for row in result[table] if row["term"] != "Intercept"], "term")
            return [plot for rows in groups for plot in model_plots(result, rows)]
        case "margins":
            return list(interval_plots(result, result[table], "Average marginal effects"))
        case "clusters" if "summary" in result:
            return [
                plot
                for rows in groups_of(result[table], "dimension", "hypothesis")
                for plot in influence_plots(result, rows)
            ]
        case "clusters":
            return [plot for rows in groups_of(result[table], "hypothesis") for plot in estimate_plots(result, rows)]
        case "tests" if "headline" in result:
            return list(audit_plots(result))
        case "tests" | "histogram" | "p_value_curve" if "histogram" in result:
            return list(simulation_plots(result))
        case "effective_clusters":
            groups = groups_of(result[table], "dimension", "hypothesis")
            return [g_star_plot(rows) for rows in groups if len(rows) > 1]
        case "designs" | "power_curve":
            return list(power_plots(result))
        case "stress_test":
            return list(stress_plots(result))
        case "rejection_rates":
            return list(rejection_plots(result))
    return []
