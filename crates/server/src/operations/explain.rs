//! The operation that explains an answer.

use super::request::Operation;
use crate::explain::{self, Account, Question};
use crate::server::Server;

impl Operation for Question {
    const NAME: &str = "explain";
    type Output = Account;

    fn run(self, server: &Server) -> anyhow::Result<Account> {
        explain::live(&server.service, &self)
    }
}
