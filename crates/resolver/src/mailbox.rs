//! Where a task finds what has happened while it waited.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::task::{Context, Waker};

/// A queue with one reader, on one thread.
pub struct Mailbox<T> {
    items: RefCell<VecDeque<T>>,
    reader: Cell<Option<Waker>>,
}

impl<T> Default for Mailbox<T> {
    fn default() -> Self {
        Mailbox {
            items: RefCell::default(),
            reader: Cell::new(None),
        }
    }
}

impl<T> Mailbox<T> {
    pub fn push(&self, item: T) {
        self.items.borrow_mut().push_back(item);
        if let Some(reader) = self.reader.take() {
            reader.wake();
        }
    }

    pub fn pop(&self) -> Option<T> {
        self.items.borrow_mut().pop_front()
    }

    /// Whether there is something. If not, the reader is woken once there is.
    pub fn is_ready(&self, context: &Context<'_>) -> bool {
        let is_empty = self.items.borrow().is_empty();
        if is_empty {
            self.reader.set(Some(context.waker().clone()));
        }
        !is_empty
    }
}
