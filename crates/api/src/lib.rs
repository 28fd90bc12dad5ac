//! The HTTP API and the console, on top of the server's operations.
//!
//! This crate is part of the program's insides. Its items may change in any release.

mod call;
mod console;
mod guard;
mod limits;
mod powerdns;
mod reply;
mod routes;
mod watching;
mod zone_id;
mod zones;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::{Bytes, Incoming};
use hyper::{Request, StatusCode};
use zonecut_net::site::Site;
use zonecut_server::Server;

use self::call::Call;
use self::guard::Guard;
use self::reply::{Fault, Outcome};

/// How long a client may take to send a body.
const PATIENCE: Duration = Duration::from_secs(30);

/// How much of a refused request's body is read, so that its sender gets to read the refusal.
const DISCARD: usize = 32 << 20;

/// What answers at the address of the API.
pub fn site(server: Arc<Server>) -> Site {
    let guard = Arc::new(Guard::new(server));
    Arc::new(move |request, client| {
        let guard = guard.clone();
        Box::pin(async move {
            let outcome = answer(&guard, request, client).await;
            reply::sealed(outcome.unwrap_or_else(Fault::into_reply))
        })
    })
}

/// Nothing of a body is kept before its sender is known.
async fn answer(guard: &Guard, request: Request<Incoming>, client: SocketAddr) -> Outcome {
    let (head, mut body) = request.into_parts();
    let rules = guard.server.api_rules();
    let admitted = async {
        guard.check_place(&head, &rules)?;
        if let Some(file) = console::file(&head) {
            return Ok(Err(file));
        }
        let caller = guard.identify(&head, client, &rules)?;
        Ok(Ok((caller, read(&mut body, rules.body_size).await?)))
    };
    let (caller, body) = match admitted.await {
        Ok(Ok(parts)) => parts,
        Ok(Err(file)) => return Ok(file),
        Err(fault) => {
            discard(body).await;
            return Err(fault);
        }
    };
    let call = Call {
        server: guard.server.clone(),
        caller,
        head,
        body,
    };
    let outcome = tokio::task::spawn_blocking(move || routes::route(&call)).await;
    outcome.map_err(|_| Fault::new(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping"))?
}

async fn read(body: &mut Incoming, limit: usize) -> Result<Bytes, Fault> {
    match tokio::time::timeout(PATIENCE, Limited::new(body, limit).collect()).await {
        Ok(Ok(body)) => Ok(body.to_bytes()),
        Ok(Err(error)) if error.is::<LengthLimitError>() => Err(Fault::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!(
                "the body has over {limit} octets; send less at once, or raise `api-body-size`"
            ),
        )),
        Ok(Err(_)) => Err(Fault::new(StatusCode::BAD_REQUEST, "the body breaks off")),
        Err(_) => Err(Fault::new(
            StatusCode::REQUEST_TIMEOUT,
            "the body has not come within 30 seconds",
        )),
    }
}

async fn discard(body: Incoming) {
    let mut body = Limited::new(body, DISCARD);
    let all = async { while let Some(Ok(_)) = body.frame().await {} };
    _ = tokio::time::timeout(Duration::from_secs(2), all).await;
}
