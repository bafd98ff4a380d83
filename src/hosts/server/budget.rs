//! What one listener's requests may hold at once. Each has its own, so that a flood at one leaves
//! the others alone.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use http_body_util::BodyExt;
use hyper::body::Body;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::common::refusal::{Reason, Refusal};

const MAX_IN_FLIGHT: usize = 10_000;
/// For long header lists, and bodies that arrive in pieces. The usual request has neither, so it is
/// never shed for this.
const MAX_BYTES_IN_FLIGHT: usize = 64 << 20;

/// What a header takes beside its name and value.
const BYTES_PER_HEADER: usize = 128;
const USUAL_HEADER_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct Budget {
    permits: Arc<Semaphore>,
    bytes: Arc<Semaphore>,
}

/// A body that counts against the budget for as long as it exists.
#[derive(Default)]
struct Counted {
    bytes: Vec<u8>,
    byte_permit: Option<OwnedSemaphorePermit>,
}

impl Default for Budget {
    fn default() -> Self {
        let [permits, bytes] =
            [MAX_IN_FLIGHT, MAX_BYTES_IN_FLIGHT].map(Semaphore::new).map(Arc::new);
        Self { permits, bytes }
    }
}

impl Budget {
    /// Call it as a request arrives, so that those waiting for a core count too.
    pub fn enter(&self, headers: &HeaderMap) -> Result<impl Send + use<>, Refusal> {
        let permit = self.permits.clone().try_acquire_owned();
        let permit =
            permit.map_err(|_| Reason::Overloaded.because("too many checks are in flight"))?;
        // HTTP/2 can repeat a header for one byte.
        let sizes = headers
            .iter()
            .map(|(name, value)| BYTES_PER_HEADER + name.as_str().len() + value.len());
        let bytes = Some(sizes.sum()).filter(|bytes| *bytes > USUAL_HEADER_BYTES);
        Ok((permit, bytes.map(|bytes| self.take(bytes)).transpose()?))
    }

    fn take(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let byte_permit =
            self.bytes.clone().try_acquire_many_owned(bytes.try_into().unwrap_or(u32::MAX));
        byte_permit.map_err(|_| Reason::Overloaded.because("too many large checks are in flight"))
    }

    pub async fn receive(
        &self,
        mut body: impl Body<Data = Bytes> + Unpin,
        max_bytes: usize,
    ) -> Result<Bytes, Refusal> {
        let mut whole = Counted::default();
        while let Some(frame) = body.frame().await.map(|frame| frame.ok()) {
            let frame = frame.ok_or(Reason::MalformedRequest.because("the message was cut off"))?;
            let Ok(piece) = frame.into_data() else { continue };
            if whole.bytes.len() + piece.len() > max_bytes {
                return Err(
                    Reason::TooLarge.because(format!("the message exceeds {max_bytes} bytes"))
                );
            } else if whole.bytes.is_empty() && body.is_end_stream() {
                return Ok(piece);
            }
            let more = self.take(piece.len())?;
            match &mut whole.byte_permit {
                Some(byte_permit) => byte_permit.merge(more),
                None => whole.byte_permit = Some(more),
            }
            whole.bytes.extend_from_slice(&piece);
        }
        Ok(Bytes::from_owner(whole))
    }
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
