//! `experiments/run`: the paper's experiments with their plots, and how costs grow with size.

mod audit;
mod growth;
mod paper;
mod plot;
mod rig;

fn main() -> anyhow::Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["paper"] => paper::PARTS.iter().try_for_each(|(_, run)| run()),
        ["growth"] => growth::PARTS.iter().try_for_each(|(name, _)| growth::apart(name)),
        ["paper", part]
            if let Some((_, run)) = paper::PARTS.iter().find(|(name, _)| *name == part) =>
        {
            run()
        }
        ["growth", part]
            if let Some((_, run)) = growth::PARTS.iter().find(|(name, _)| *name == part) =>
        {
            run()
        }
        _ => anyhow::bail!(
            "run `paper [timeline|load|simulator]` or `growth [book|orders|markets|audit]`"
        ),
    }
}

/// An experiment, by name.
type Part = (&'static str, fn() -> anyhow::Result<()>);
