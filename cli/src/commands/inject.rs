//! `faultline inject`.

use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use faultline_client::v1 as pb;

use crate::args::DesignArgs;
use crate::service::ServiceArgs;

#[derive(clap::Args)]
pub(crate) struct InjectArgs {
    /// A defect, such as 'G10 sa0' or 'G8 dom G14'. It may repeat
    #[arg(long, value_name = "'SITE KIND [OTHER]'", value_parser = fault)]
    fault: Vec<pb::Fault>,
    /// The log's format
    #[arg(long, default_value = "native", value_parser = ["native", "ntu"])]
    format: String,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(crate) async fn run(args: InjectArgs) -> Result<ExitCode> {
    let service = args.service.start().await?;
    let target = args.design.upload(&service).await?;
    let pattern_set = target.one_pattern_set()?;
    let request = pb::InjectRequest { design: target.design, pattern_set, faults: args.fault, format: args.format };
    let log = service.client.inject(request).await?;
    log.warnings.iter().for_each(crate::output::warn);
    std::io::stdout().write_all(&log.data)?;
    Ok(ExitCode::SUCCESS)
}

fn fault(text: &str) -> Result<pb::Fault, &'static str> {
    match text.split_whitespace().collect::<Vec<_>>()[..] {
        [site, kind] => Ok(pb::Fault { site: site.into(), kind: kind.into(), ..Default::default() }),
        [site, kind, other] => {
            Ok(pb::Fault { site: site.into(), kind: kind.into(), other: other.into(), ..Default::default() })
        }
        _ => Err("expected SITE KIND [OTHER], such as 'G10 sa0'"),
    }
}
