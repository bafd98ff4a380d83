//! Limits how many requests one listener has in flight, and the memory that they hold. Each
//! listener has its own budget, so that a flood at one does not affect the others.

use std::sync::Arc;

use bytes::Bytes;
use http::HeaderMap;
use http_body_util::BodyExt;
use hyper::body::Body;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::common::refusal::{Reason, Refusal};

const MAX_IN_FLIGHT: usize = 10_000;
/// This counts only long header lists, and bodies that arrive in several chunks. A typical request
/// has neither, so this limit never refuses it.
const MAX_BYTES_IN_FLIGHT: usize = 64 << 20;

/// The memory that a header takes beside its name and value.
const BYTES_PER_HEADER: usize = 128;
/// A header list up to this size does not count against the budget.
const UNCOUNTED_HEADER_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct Budget {
    requests: Arc<Semaphore>,
    bytes: Arc<Semaphore>,
}

/// A body that counts against the budget for as long as it exists.
#[derive(Default)]
struct CountedBody {
    bytes: Vec<u8>,
    byte_permit: Option<OwnedSemaphorePermit>,
}

impl Default for Budget {
    fn default() -> Self {
        let [requests, bytes] =
            [MAX_IN_FLIGHT, MAX_BYTES_IN_FLIGHT].map(Semaphore::new).map(Arc::new);
        Self { requests, bytes }
    }
}

impl Budget {
    /// Returns permits to hold until the request is answered. Call it as a request arrives, so that
    /// those waiting for a core count too.
    pub fn admit(&self, headers: &HeaderMap) -> Result<impl Send + use<>, Refusal> {
        let permit = self.requests.clone().try_acquire_owned();
        let permit =
            permit.map_err(|_| Reason::Overloaded.because("too many checks are in flight"))?;
        // HTTP/2 can repeat a header at the cost of one byte, so a small request can take much
        // memory.
        let sizes = headers
            .iter()
            .map(|(name, value)| BYTES_PER_HEADER + name.as_str().len() + value.len());
        let header_bytes: usize = sizes.sum();
        let byte_permit = if header_bytes > UNCOUNTED_HEADER_BYTES {
            Some(self.reserve_bytes(header_bytes)?)
        } else {
            None
        };
        Ok((permit, byte_permit))
    }

    fn reserve_bytes(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let byte_permit =
            self.bytes.clone().try_acquire_many_owned(bytes.try_into().unwrap_or(u32::MAX));
        byte_permit.map_err(|_| Reason::Overloaded.because("too many large checks are in flight"))
    }

    pub async fn read_body(
        &self,
        mut body: impl Body<Data = Bytes> + Unpin,
        max_bytes: usize,
    ) -> Result<Bytes, Refusal> {
        let mut whole = CountedBody::default();
        while let Some(frame) = body.frame().await.map(|frame| frame.ok()) {
            let frame = frame.ok_or(Reason::MalformedRequest.because("the message was cut off"))?;
            let Ok(chunk) = frame.into_data() else { continue };
            if whole.bytes.len() + chunk.len() > max_bytes {
                return Err(
                    Reason::TooLarge.because(format!("the message exceeds {max_bytes} bytes"))
                );
            } else if whole.bytes.is_empty() && body.is_end_stream() {
                return Ok(chunk);
            }
            let more = self.reserve_bytes(chunk.len())?;
            match &mut whole.byte_permit {
                Some(byte_permit) => byte_permit.merge(more),
                None => whole.byte_permit = Some(more),
            }
            whole.bytes.extend_from_slice(&chunk);
        }
        Ok(Bytes::from_owner(whole))
    }
}

impl AsRef<[u8]> for CountedBody {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
