//! A client of the Faultline service, for tester-side agents and dashboards.
//!
//! ```no_run
//! use faultline_client::v1::{Batch, diagnose_response::Event};
//! use faultline_client::{Client, Credentials, File};
//!
//! # async fn example() -> Result<(), faultline_client::Error> {
//! let client = Client::connect("http://127.0.0.1:7070", &Credentials::default()).await?;
//! let batch = Batch { design: "alu".into(), ..Default::default() };
//! let logs = futures_util::stream::iter([File::read("examples/die.csv").await?]);
//! let mut responses = client.diagnose(batch, logs).await?;
//! while let Some(response) = responses.message().await? {
//!     if let Some(Event::Diagnosis(diagnosis)) = response.event {
//!         println!("{}", diagnosis.status().word());
//!     }
//! }
//! # Ok(())
//! # }
//! ```

mod calls;
mod connect;
mod error;
mod sessions;

pub use calls::{DesignFiles, File, PatternExtras};
pub use connect::{Bearer, Client, Credentials, Transport};
pub use error::{Error, is_transient};
pub use faultline_proto::v1;
pub use sessions::{RoundPatterns, SessionEvent, SessionStream};
