//! Runs a Rhai script as a policy. The node calls `load` on each new instance, and from then on
//! treats it like any other plugin of the script's role.

mod checks;
mod library;
mod number;
mod script;
mod values;

use std::cell::RefCell;

use rhai::{Array, Dynamic};
use xchange_sdk::clearing::{self, Clearing, Trade};
use xchange_sdk::dissemination::Dissemination;
use xchange_sdk::matching::{Book, Entry, Matching};
use xchange_sdk::validation::{self, Validation};
use xchange_sdk::{Context, Order, Settings};

use crate::script::Script;
use crate::values::{BookValue, OrderValue, TradeValue};

thread_local! {
    /// The script between `load` and `configure`.
    static LOADED: RefCell<Option<Script>> = const { RefCell::new(None) };
}

#[cfg(target_arch = "wasm32")]
#[allow(missing_docs, reason = "generated")]
mod loader {
    wit_bindgen::generate!({
        inline: "package xchange:script; world loader {
            /// Checks a script, and returns its role.
            export load: func(file: string, source: string) -> result<string, string>;
        }",
    });

    struct Loader;

    impl Guest for Loader {
        fn load(file: String, source: String) -> Result<String, String> {
            super::load(&file, &source).map(Into::into)
        }
    }

    export!(Loader);
}

/// Checks a script and keeps it for `configure`. Returns its role.
pub fn load(file: &str, source: &str) -> Result<&'static str, String> {
    let script = Script::parse(file, source)?;
    let role = script.role.name;
    LOADED.set(Some(script));
    Ok(role)
}

fn configure(settings: &mut Settings) -> Result<Script, String> {
    let script = LOADED.take().ok_or("no script is loaded")?;
    script.configure(settings).map(|()| script)
}

/// Ends the call as a fault, with `message` as its cause.
fn fail(message: &str) -> ! {
    if cfg!(test) {
        panic!("{message}");
    }
    xchange_sdk::log::error(message);
    std::process::abort()
}

impl Script {
    /// Calls the script's function, and reads its result as `expected`.
    fn answer<T>(
        &self,
        context: &Context,
        arguments: impl rhai::FuncArgs,
        expected: &str,
        read: impl FnOnce(Dynamic) -> Option<T>,
    ) -> T {
        let result = self.call(context, arguments).unwrap_or_else(|message| fail(&message));
        read(result)
            .unwrap_or_else(|| fail(&self.blame(&format!("must return {expected} on every path"))))
    }
}

impl Validation for Script {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        configure(settings)
    }

    fn validate(&self, order: &Order, context: &Context) -> validation::Verdict {
        let arguments = (OrderValue::new(order.clone(), None),);
        self.answer(context, arguments, "allow() or deny(reason)", |result| {
            match result.try_cast()? {
                clearing::Verdict::Allow => Some(validation::Verdict::Allow),
                clearing::Verdict::Deny(reason) => Some(validation::Verdict::Deny(reason)),
                _ => None,
            }
        })
    }
}

impl Clearing for Script {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        configure(settings)
    }

    fn clear(&self, trade: &Trade, context: &Context) -> clearing::Verdict {
        let expected = "allow(), instalments(n), later(reason) or deny(reason)";
        self.answer(context, (TradeValue::new(trade),), expected, Dynamic::try_cast)
    }
}

impl Matching for Script {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        configure(settings)
    }

    fn rank(&self, order: &Order, book: &Book, context: &Context) -> Vec<Entry> {
        let arguments = (OrderValue::new(order.clone(), None), BookValue(book.clone()));
        self.answer(context, arguments, "an array of orders from the book", |result| {
            let orders = result.try_cast::<Array>()?.into_iter();
            orders
                .take(library::MATCHES)
                .map(|order| order.try_cast::<OrderValue>()?.entry)
                .collect()
        })
    }
}

impl Dissemination for Script {
    fn configure(settings: &mut Settings) -> Result<Self, String> {
        configure(settings)
    }

    fn select<'a>(
        &self,
        order: &Order,
        matchmakers: &'a [String],
        context: &Context,
    ) -> Vec<&'a String> {
        let ids: Array = matchmakers.iter().cloned().map(Dynamic::from).collect();
        self.answer(
            context,
            (OrderValue::new(order.clone(), None), ids),
            "an array of matchmakers' ids",
            |result| {
                let ids = result.into_typed_array::<String>().ok()?;
                Some(
                    ids.iter()
                        .filter_map(|id| matchmakers.iter().find(|known| *known == id))
                        .collect(),
                )
            },
        )
    }
}

xchange_sdk::export!(validation, Script);
xchange_sdk::export!(matching, Script);
xchange_sdk::export!(clearing, Script);
xchange_sdk::export!(dissemination, Script);

#[cfg(test)]
mod tests;
