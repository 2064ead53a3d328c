//! One peer's stream: a greeting each way, and then messages. Each frame is a 4-byte big-endian
//! length and that many bytes of CBOR.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use futures::io::{BufReader, BufWriter};
use futures::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use libp2p::Stream;
use serde::{Deserialize, Serialize};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::{Instant, sleep_until, timeout};
use xchange_protocol::{TraderId, codec, limits};

use crate::runner::Inbox;

const GREETING_BYTES: usize = 4096;
const GREETING_TIME: Duration = Duration::from_secs(10);
/// Bytes that may wait for a peer that does not read. Past that, messages to it are dropped.
const BACKLOG_BYTES: usize = 8 << 20;
/// Past these, reading from a connection pauses for the rest of the second.
const MESSAGES_PER_SECOND: usize = 20_000;
const BYTES_PER_SECOND: usize = 64 << 20;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Greeting {
    pub(super) matchmaker: bool,
}

/// Sends this node's greeting, and returns the peer's.
pub(super) async fn greet(stream: &mut Stream, own: Greeting) -> io::Result<Greeting> {
    let exchange = async {
        write_frame(stream, &codec::encode(&own)).await?;
        stream.flush().await?;
        codec::decode(&read_frame(stream, GREETING_BYTES).await?).map_err(io::Error::other)
    };
    timeout(GREETING_TIME, exchange).await?
}

type Queued = (Vec<u8>, OwnedSemaphorePermit);

/// The messages that wait to be written to one stream.
pub(super) struct Outbox {
    frames: mpsc::UnboundedSender<Queued>,
    room: Arc<Semaphore>,
}

impl Outbox {
    pub(super) fn push(&self, frame: Vec<u8>) {
        let size = u32::try_from(frame.len().max(128)).unwrap_or(u32::MAX);
        if let Ok(room) = self.room.clone().try_acquire_many_owned(size) {
            self.frames.send((frame, room)).ok();
        }
    }
}

/// Returns the stream's outbox, and the future that serves the stream until it breaks.
pub(super) fn open(
    stream: Stream,
    peer: TraderId,
    inbox: Inbox,
) -> (Outbox, impl Future<Output = io::Result<()>>) {
    let (frames, queued) = mpsc::unbounded_channel();
    let (reader, writer) = stream.split();
    let serve = async move {
        tokio::select! {
            ended = receive(BufReader::new(reader), peer, &inbox) => ended,
            ended = send(BufWriter::new(writer), queued) => ended,
        }
    };
    (Outbox { frames, room: Arc::new(Semaphore::new(BACKLOG_BYTES)) }, serve)
}

async fn receive(
    mut reader: impl AsyncRead + Unpin,
    peer: TraderId,
    inbox: &Inbox,
) -> io::Result<()> {
    loop {
        let (second_ends, mut messages, mut bytes) =
            (Instant::now() + Duration::from_secs(1), 0, 0);
        while messages < MESSAGES_PER_SECOND && bytes < BYTES_PER_SECOND {
            let frame = read_frame(&mut reader, limits::MESSAGE_BYTES).await?;
            (messages, bytes) = (messages + 1, bytes + frame.len());
            match codec::decode(&frame) {
                Ok(message) => inbox.message(peer, message, frame.len() as u32).await,
                // It may be from a later release.
                Err(error) => tracing::debug!(%peer, ?error, "ignored a message"),
            }
            if Instant::now() >= second_ends {
                break;
            }
        }
        if Instant::now() < second_ends {
            sleep_until(second_ends).await;
        }
    }
}

async fn send(
    mut writer: impl AsyncWrite + Unpin,
    mut queued: mpsc::UnboundedReceiver<Queued>,
) -> io::Result<()> {
    while let Some((frame, _room)) = queued.recv().await {
        write_frame(&mut writer, &frame).await?;
        if queued.is_empty() {
            writer.flush().await?;
        }
    }
    Ok(())
}

async fn read_frame(reader: &mut (impl AsyncRead + Unpin), limit: usize) -> io::Result<Vec<u8>> {
    let mut length = [0; 4];
    reader.read_exact(&mut length).await?;
    let length = u32::from_be_bytes(length) as usize;
    if length > limit {
        return Err(io::Error::other(format!(
            "a frame of {length} bytes is past the limit of {limit}"
        )));
    }
    let mut frame = vec![0; length];
    reader.read_exact(&mut frame).await?;
    Ok(frame)
}

async fn write_frame(writer: &mut (impl AsyncWrite + Unpin), frame: &[u8]) -> io::Result<()> {
    writer.write_all(&u32::try_from(frame.len()).map_err(io::Error::other)?.to_be_bytes()).await?;
    writer.write_all(frame).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn an_oversized_frame_is_refused_from_its_length_alone() {
        let refused = read_frame(&mut &u32::MAX.to_be_bytes()[..], limits::MESSAGE_BYTES).await;
        assert!(refused.unwrap_err().to_string().contains("past the limit"));
    }
}
