//! A way for the caller to stop long work.

use std::time::{Duration, Instant};

use crate::{Error, Result};

/// Asking may be slow: from Python it waits for the GIL.
const PAUSE: Duration = Duration::from_millis(50);

/// Asks the caller, on the calling thread and a few times a second, whether to stop.
pub struct Interrupt<'a> {
    should_stop: Option<&'a mut dyn FnMut() -> bool>,
    last_asked: Option<Instant>,
}

impl<'a> Interrupt<'a> {
    /// Never stops.
    pub fn never() -> Self {
        Self {
            should_stop: None,
            last_asked: None,
        }
    }

    /// Stops with [`Error::Interrupted`] once `should_stop` returns true.
    pub fn when(should_stop: &'a mut dyn FnMut() -> bool) -> Self {
        Self {
            should_stop: Some(should_stop),
            last_asked: None,
        }
    }

    /// Call between steps of work.
    pub(crate) fn poll(&mut self) -> Result<()> {
        if self.last_asked.get_or_insert_with(Instant::now).elapsed() < PAUSE {
            return Ok(());
        }
        self.last_chance()
    }

    /// Call before keeping the result of work that has polled.
    pub(crate) fn last_chance(&mut self) -> Result<()> {
        let (Some(should_stop), Some(last_asked)) = (&mut self.should_stop, &mut self.last_asked)
        else {
            return Ok(());
        };
        *last_asked = Instant::now();
        if should_stop() {
            Err(Error::Interrupted)
        } else {
            Ok(())
        }
    }
}
