//! The cells around a site, in the user's names.

use std::collections::HashMap;
use std::sync::Arc;

use faultline_core::{NetId, Netlist, SiteId};
use faultline_proto::v1 as pb;

use crate::access::Caller;
use crate::app::App;
use crate::error::{Error, Result};

const MAX_READERS: usize = 6;
const MAX_PINS: usize = 8;

pub(crate) async fn schematic(
    app: &Arc<App>,
    caller: &Caller,
    request: pb::GetSchematicRequest,
) -> Result<pb::GetSchematicResponse> {
    let design = app.loader.design(&app.design(caller, &request.design)?.id).await?;
    app.blocking(move |_| {
        let netlist = design.design.netlist();
        let site = netlist.find_site(&request.site).ok_or_else(|| Error::not_found("site", &request.site))?;
        Ok(Drawing { netlist, site, net: netlist.sites()[site.index()].net }.draw())
    })
    .await
}

struct Drawing<'a> {
    netlist: &'a Netlist,
    site: SiteId,
    net: NetId,
}

impl Drawing<'_> {
    fn draw(&self) -> pb::GetSchematicResponse {
        let (netlist, sites) = (self.netlist, self.netlist.sites());
        let on_net = (0..sites.len()).filter(|&index| sites[index].net == self.net).map(SiteId::new);
        let (drivers, mut readers): (Vec<_>, Vec<_>) = on_net.partition(|site| sites[site.index()].drives_net);
        let driver = if sites[self.site.index()].drives_net { Some(self.site) } else { drivers.first().copied() };
        if readers.is_empty() {
            readers.extend(driver.and_then(|driver| self.lone_reader(driver)));
        }
        readers.sort_by_key(|&reader| reader != self.site);
        let mut seen = std::collections::HashSet::new();
        readers.retain(|reader| sites[reader.index()].instance.is_none_or(|instance| seen.insert(instance)));

        let inputs = driver.map(|driver| self.inputs(driver)).unwrap_or_default();
        let mut sources: HashMap<NetId, Option<SiteId>> = inputs.iter().map(|&(_, net)| (net, None)).collect();
        for &source in netlist.net_drivers() {
            sources.entry(sites[source.index()].net).and_modify(|slot| *slot = Some(source));
        }
        let sources = inputs.iter().filter_map(|(_, net)| sources.remove(net).flatten());
        pb::GetSchematicResponse {
            site: netlist.site_name(self.site).into(),
            net: netlist.net_name(self.net).into(),
            driver: driver.map(|driver| self.cell(driver)),
            sources: sources.map(|source| self.cell(source)).collect(),
            readers: readers.iter().take(MAX_READERS).map(|&reader| self.cell(reader)).collect(),
            more_readers: readers.len().saturating_sub(MAX_READERS) as u32,
        }
    }

    /// In a .bench netlist, the only branch of a net is no site. This finds the output of the gate that it leads to.
    fn lone_reader(&self, driver: SiteId) -> Option<SiteId> {
        let netlist = self.netlist;
        let &reader = netlist.fanout(netlist.place(driver).node()).first()?;
        let register = netlist.registers().iter().find(|register| register.next == reader);
        self.driver_at(register.map_or(reader, |register| register.present))
    }

    fn driver_at(&self, node: faultline_core::NodeId) -> Option<SiteId> {
        self.netlist.sites_at(node).iter().copied().find(|site| self.netlist.sites()[site.index()].drives_net)
    }

    /// The inputs of the cell that has this site, each with its own site if it has one.
    fn inputs(&self, site: SiteId) -> Vec<(Option<SiteId>, NetId)> {
        let (netlist, sites) = (self.netlist, self.netlist.sites());
        let Some(instance) = sites[site.index()].instance else { return Vec::new() };
        let (outputs, mut pins): (Vec<SiteId>, Vec<SiteId>) =
            netlist.instance_sites(instance).iter().partition(|pin| sites[pin.index()].drives_net);
        pins.sort_by_key(|&pin| netlist.site_name(pin));
        let mut inputs: Vec<_> = pins.iter().map(|&pin| (Some(pin), sites[pin.index()].net)).collect();
        if let ([output], "") = (&outputs[..], netlist.instance(instance).module) {
            let register = netlist.register_of(*output).map(|register| netlist.registers()[register.index()]);
            let node = register.map_or(netlist.place(*output).node(), |register| register.next);
            let sources = netlist.fanin(node).iter().filter_map(|&source| self.driver_at(source));
            let nets = sources.map(|source| sites[source.index()].net);
            let unnamed: Vec<_> = nets.filter(|&net| inputs.iter().take(64).all(|input| input.1 != net)).collect();
            inputs.extend(unnamed.into_iter().map(|net| (None, net)));
        }
        if inputs.len() > MAX_PINS {
            inputs.sort_by_key(|&(pin, net)| (pin != Some(self.site), net != self.net));
            inputs.truncate(MAX_PINS);
        }
        inputs
    }

    /// The cell or the port that has this site.
    fn cell(&self, site: SiteId) -> pb::SchematicCell {
        let (netlist, sites) = (self.netlist, self.netlist.sites());
        let pin = |(site, net): (Option<SiteId>, NetId)| pb::SchematicPin {
            site: site.map_or("", |site| netlist.site_name(site)).into(),
            net: netlist.net_name(net).into(),
        };
        let own = |site: SiteId| pin((Some(site), sites[site.index()].net));
        let Some(instance) = sites[site.index()].instance else {
            let mut port = pb::SchematicCell { name: netlist.site_name(site).into(), ..Default::default() };
            if sites[site.index()].drives_net { &mut port.outputs } else { &mut port.inputs }.push(own(site));
            return port;
        };
        let mut outputs = netlist.instance_sites(instance).to_vec();
        outputs.retain(|output| sites[output.index()].drives_net);
        if outputs.len() > MAX_PINS {
            outputs.sort_by_key(|&output| output != site);
        }
        pb::SchematicCell {
            name: netlist.instance(instance).path.into(),
            cell_type: netlist.instance(instance).cell_type.into(),
            inputs: self.inputs(site).into_iter().map(pin).collect(),
            outputs: outputs.into_iter().take(MAX_PINS).map(own).collect(),
        }
    }
}
