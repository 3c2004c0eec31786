//! Control variates on discrete spaces.
