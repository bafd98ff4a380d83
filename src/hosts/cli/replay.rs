use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::PathBuf;

use serde_json::{Value, json};

use super::{Outcome, note, print, target};
use crate::authoring::replay;
use crate::check::engine::Engine;
use crate::common::input::Problem;
use crate::runtime::source::read_bundle;
use crate::runtime::telemetry::{LOG_FORMAT_VERSION, Line};

const MAX_LINE_BYTES: u64 = 4 << 20;

/// Decide a log's requests on another bundle, and list what changes. Exits 1 if anything does.
#[derive(clap::Args)]
pub struct Replay {
    /// The bundle to try.
    bundle: PathBuf,
    /// A decision log. By default, standard input. Other lines in it are passed over.
    log: Option<PathBuf>,
    /// Print the result as JSON.
    #[arg(long)]
    json: bool,
}

impl Replay {
    pub fn run(self) -> Outcome {
        let engine = Engine::for_bundle(target::compile(&read_bundle(&self.bundle)?)?);
        let mut log: Box<dyn BufRead> =
            match self.log.as_ref().filter(|path| path.as_os_str() != "-") {
                Some(path) => Box::new(BufReader::new(
                    File::open(path).map_err(|error| Problem::unreadable(path, &error))?,
                )),
                None => Box::new(io::stdin().lock()),
            };
        let mut replay = replay::Replay::default();
        let mut bytes = Vec::new();
        let (mut decisions, mut others) = (0_u64, 0_u64);
        while log.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut bytes)? > 0 {
            // Container runtimes and `kubectl logs --prefix` put words before the line.
            let json =
                bytes.iter().position(|byte| *byte == b'{').and_then(|start| bytes.get(start..));
            match json.and_then(|json| serde_json::from_slice::<Line>(json).ok()) {
                Some(line) if line.version > LOG_FORMAT_VERSION => {
                    return Err(Problem::error("the log is from a newer cedargate").into());
                }
                Some(line) => {
                    replay.add(&line, &engine);
                    decisions += 1;
                }
                None => others += 1,
            }
            bytes.clear();
        }
        if decisions == 0 {
            return Err(Problem::error("the input holds no decision")
                .help("it must be UTF-8 JSON lines from `serve`")
                .into());
        }
        if others > 0 {
            note(format_args!("passed over {others} lines that are not decisions"));
        }
        replay.groups.sort_by(|_, a, _, b| b.count.cmp(&a.count));
        if self.json {
            print(to_json(&replay))?
        } else {
            print_groups(&replay)?
        }
        Ok((replay.changed == 0).into())
    }
}

fn print_groups(replay: &replay::Replay) -> io::Result<()> {
    for (change, group) in &replay.groups {
        print(format_args!(
            "{:>7}  {}\n         {} -> {}",
            group.count, change.route, change.before, change.after
        ))?;
        // Paths and subjects are clients' text, and must not drive the terminal.
        group
            .examples
            .iter()
            .try_for_each(|example| print(format_args!("           {}", example.escape_debug())))?;
    }
    replay
        .undetermined
        .iter()
        .try_for_each(|(why, count)| print(format_args!("{count:>7}  undetermined: {why}")))?;
    print(format_args!(
        "{} changed, {} unchanged, {} undetermined, {} not decided by a bundle",
        replay.changed,
        replay.unchanged,
        replay.undetermined.values().sum::<u64>(),
        replay.skipped,
    ))
}

fn to_json(replay: &replay::Replay) -> Value {
    let groups = replay.groups.iter().map(|(change, group)| {
        let replay::Change { route, before, after } = change;
        json!({"route": route, "before": before, "after": after, "count": group.count, "examples": group.examples})
    });
    json!({"counts": replay, "changes": Value::from_iter(groups)})
}
