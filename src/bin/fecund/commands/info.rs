//! `fecund info`

use fecund::{Engine, Kernel, Scheme, Setting};
use serde_json::json;

use crate::text;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> anyhow::Result<()> {
    let kernels: Vec<_> = Kernel::available().map(Kernel::name).collect();
    let limits = engine.limits();
    let limits = [
        ("block_bytes", limits.block_bytes),
        ("memory", limits.memory),
        ("matrix_entries", limits.matrix_entries),
        ("open_blocks", limits.open_blocks),
        ("solver_work", limits.solver_work),
    ];
    if arguments.json {
        let schemes = Scheme::ALL.iter().map(|scheme| {
            json!({
                "name": scheme.name(),
                "encoding_id": scheme.encoding_id(),
                "code_point": scheme.code_point(),
                "max_source_symbols": scheme.max_source_symbols(),
                "max_symbol_size": scheme.max_symbol_size(),
                "max_blocks": scheme.max_blocks(),
                "settings": scheme.settings().map(Setting::name).collect::<Vec<_>>(),
            })
        });
        let info = json!({
            "version": env!("CARGO_PKG_VERSION"),
            "kernel": engine.kernel().name(),
            "kernels": kernels,
            "threads": engine.threads(),
            "schemes": schemes.collect::<Vec<_>>(),
            "limits": limits.iter().map(|&(name, value)| (name.to_owned(), json!(value))).collect::<serde_json::Map<_, _>>(),
        });
        return text::print(format_args!("{info:#}"));
    }

    let row = |cells: [String; 6]| {
        let [name, id, point, k, t, blocks] = cells;
        format!("{name:<14}  {id:>11}  {point:>10}  {k:>8}  {t:>10}  {blocks:>10}")
    };
    let number = |number: Option<u8>| number.map_or("-".into(), |number| number.to_string());
    let mut lines = vec![
        format!("fecund {}", env!("CARGO_PKG_VERSION")),
        format!("kernel:  {} (available: {})", engine.kernel(), kernels.join(", ")),
        format!("threads: {}", engine.threads()),
        format!("limits:  {}\n", limits.map(|(name, value)| format!("{name} {value}")).join(", ")),
        row(["scheme", "encoding ID", "code point", "max K", "max T", "max blocks"]
            .map(String::from)),
    ];
    lines.extend(Scheme::ALL.iter().map(|scheme| {
        row([
            scheme.to_string(),
            number(scheme.encoding_id()),
            number(scheme.code_point()),
            scheme.max_source_symbols().to_string(),
            scheme.max_symbol_size().to_string(),
            scheme.max_blocks().to_string(),
        ])
    }));
    lines.push(
        "\nK is the number of source symbols in a block, and T the bytes in a symbol. The IETF\n\
         names a scheme by its encoding ID, and MPEG Media Transport by its code point."
            .into(),
    );
    text::print(lines.join("\n"))
}
