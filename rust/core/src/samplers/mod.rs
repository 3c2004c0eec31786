//! Exact samplers. A seed gives the same draws on any platform and any number of threads.
//!
//! To keep that promise, transcendental functions come from `libm`, sums have a fixed order, and
//! each fixed block of work has its own random stream. A change to an algorithm or to a block size
//! changes users' seeded draws; the tests pin them.

mod autoregressive;
mod binomial;
mod binomial_hat;
mod categorical;
mod masses;
mod multinomial;
mod power_law;
mod run;
mod sum_tree;

pub use autoregressive::{Branch, branch};
pub use binomial::binomial;
pub use categorical::Categorical;
pub use masses::Categories;
pub use multinomial::Multinomial;
pub use power_law::PowerLaw;
pub use run::Run;
