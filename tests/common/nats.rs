//! A NATS server on loopback, and workers for it.

use std::net::TcpListener;
use std::process::Command;

use super::{Process, Scratch, eventually, faultline};

/// A URL escapes the `=`.
const PASSWORD: &str = "pa55word=";

pub(crate) struct Nats {
    pub(crate) process: Process,
    pub(crate) scratch: Scratch,
    port: String,
}

impl Nats {
    /// `config` holds lines of its configuration.
    pub(crate) async fn start(config: &str) -> Self {
        let scratch = Scratch::new();
        scratch.write("nats.conf", config);
        let process = Self::spawn(&scratch, "-1");
        let port =
            || Some(process.log().split_once("client connections on 127.0.0.1:")?.1.split_once('\n')?.0.to_owned());
        Self { port: eventually("NATS listens", async || port()).await, process, scratch }
    }

    /// Servers that form one cluster.
    pub(crate) async fn start_cluster(size: usize) -> Vec<Self> {
        // JetStream wants each server's route before any has started, so NATS cannot be left to pick these ports.
        let free: Vec<_> = (0..size).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
        let addresses: Vec<_> = free.into_iter().map(|listener| listener.local_addr().unwrap()).collect();
        let routes: String = addresses.iter().map(|address| format!("\"nats://{address}\"\n")).collect();
        let mut cluster = Vec::new();
        for (number, address) in addresses.iter().enumerate() {
            let members = format!("name: tests\nlisten: \"{address}\"\nroutes: [\n{routes}]");
            cluster.push(Self::start(&format!("server_name: node{number}\ncluster {{\n{members}\n}}\n")).await);
        }
        cluster
    }

    /// Kills it and starts it again on the same port, with or without what it had stored.
    pub(crate) fn restart(&mut self, lose_data: bool) {
        self.process.kill();
        if lose_data {
            let _ = std::fs::remove_dir_all(self.scratch.path("store"));
        }
        self.process = Self::spawn(&self.scratch, &self.port);
    }

    fn spawn(scratch: &Scratch, port: &str) -> Process {
        let mut command = Command::new("nats-server");
        command.args([
            "-a",
            "127.0.0.1",
            "-p",
            port,
            "-js",
            "-sd",
            &scratch.path("store"),
            "-c",
            &scratch.path("nats.conf"),
        ]);
        Process::spawn(command.args(["--user", "faultline", "--pass", PASSWORD]), scratch.path("nats.log"))
    }

    /// The setting that leads a server or a worker here.
    pub(crate) fn setting(&self) -> String {
        format!("nats_url=nats://faultline:{PASSWORD}@127.0.0.1:{}", self.port)
    }

    /// A worker with one thread.
    pub(crate) fn worker(&self, settings: &[&str]) -> Process {
        let mut command = faultline(&["worker", "--threads", "1", "--set", &self.setting()]);
        Process::spawn(
            command.args(settings.iter().flat_map(|setting| ["--set", setting])),
            self.scratch.path("workers.log"),
        )
    }

    pub(crate) fn password_is_in(text: &str) -> bool {
        text.contains(PASSWORD.trim_end_matches('='))
    }
}
