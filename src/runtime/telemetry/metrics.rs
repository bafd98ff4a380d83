//! The metrics that each check adds to.

use std::collections::HashSet;

use prometheus::core::Collector;
use prometheus::proto::{LabelPair, MetricFamily};
use prometheus::{Histogram, HistogramOpts, IntCounterVec, Opts};

use super::Check;

const LABELS: [&str; 3] = ["outcome", "reason", "route"];
const BUCKETS: [f64; 14] =
    [25e-6, 50e-6, 100e-6, 250e-6, 500e-6, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.1, 0.25, 1.0, 5.0];

pub struct CheckMetrics {
    decisions: IntCounterVec,
    duration: Histogram,
}

impl CheckMetrics {
    pub fn new() -> prometheus::Result<Self> {
        let duration = HistogramOpts::new(
            "cedargate_check_duration_seconds",
            "Time to decide, without the network.",
        );
        Ok(Self {
            decisions: IntCounterVec::new(
                Opts::new("cedargate_decisions_total", "Checks answered."),
                &LABELS,
            )?,
            duration: Histogram::with_opts(duration.buckets(BUCKETS.into()))?,
        })
    }

    /// No label comes from the request: the route is as the bundle names it.
    pub fn record(&self, Check { decision, took, .. }: &Check) {
        let route = decision.record.route.map_or("", |route| &route.name);
        if let Ok(counter) = self.decisions.get_metric_with_label_values(&[
            decision.outcome_name(),
            decision.reason(),
            route,
        ]) {
            counter.inc();
        }
        self.duration.observe(took.as_secs_f64());
    }

    /// A route that is not in `routes` has left the bundle. It is reported one last time, and
    /// removed.
    pub fn collect(&self, routes: &HashSet<&str>) -> Vec<MetricFamily> {
        let mut families = self.decisions.collect();
        for series in families.iter().flat_map(MetricFamily::get_metric) {
            let values = Vec::from_iter(series.get_label().iter().map(LabelPair::value));
            if values.last().is_some_and(|route| !route.is_empty() && !routes.contains(route)) {
                self.decisions.remove_label_values(&values).ok();
            }
        }
        families.retain(|family| !family.get_metric().is_empty());
        families.extend(self.duration.collect());
        families
    }
}
