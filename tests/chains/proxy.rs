//! Stands between a wallet and its chain, and lets a test spoil requests and replies.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

#[derive(Clone)]
pub(crate) enum Fate {
    Pass,
    /// The chain gets the request, and the wallet no reply.
    LoseReply,
    /// The chain never sees it, and the wallet gets this result.
    Pretend(Value),
    /// The wallet gets the reply to the first such request again, as from a node that lags.
    Stale,
    /// The connection stays open and silent.
    Hang,
}

#[derive(Default)]
struct State {
    rules: Vec<(&'static str, Fate)>,
    requests: Vec<Value>,
    first_replies: Vec<(Value, (u16, Vec<u8>))>,
    held: Vec<TcpStream>,
}

#[derive(Clone)]
pub(crate) struct Proxy {
    pub(crate) url: String,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub(crate) fn new(upstream: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            state: Arc::default(),
        };
        let (serving, upstream) = (proxy.clone(), upstream.to_owned());
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let (serving, upstream) = (serving.clone(), upstream.clone());
                std::thread::spawn(move || serving.serve(stream, &upstream));
            }
        });
        proxy
    }

    /// Sets the fate of one method from now on. The empty name stands for all.
    pub(crate) fn set(&self, method: &'static str, fate: Fate) {
        let mut state = self.state.lock().unwrap();
        state.rules.insert(0, (method, fate));
        state.held.clear();
    }

    /// The parameters of each call of `method` so far.
    pub(crate) fn calls(&self, method: &str) -> Vec<Value> {
        let state = self.state.lock().unwrap();
        state
            .requests
            .iter()
            .filter(|request| request["method"] == method)
            .map(|request| request["params"].clone())
            .collect()
    }

    fn serve(&self, mut stream: TcpStream, upstream: &str) -> Option<()> {
        let mut reader = BufReader::new(stream.try_clone().ok()?);
        let head: Vec<_> = reader
            .by_ref()
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty())
            .collect();
        let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(name));
        let mut body = vec![0; header("content-length: ")?.parse().ok()?];
        reader.read_exact(&mut body).ok()?;
        let (request, path): (Value, _) =
            (serde_json::from_slice(&body).ok()?, head.first()?.split(' ').nth(1)?);

        let mut state = self.state.lock().unwrap();
        state.requests.push(request.clone());
        let fate = state
            .rules
            .iter()
            .find(|(method, _)| method.is_empty() || request["method"] == *method);
        let fate = fate.map_or(Fate::Pass, |(_, fate)| fate.clone());
        let earlier = state
            .first_replies
            .iter()
            .find(|(asked, _)| *asked == request)
            .map(|(_, reply)| reply.clone());
        let (status, reply) = match (&fate, earlier) {
            (Fate::Hang, _) => {
                state.held.push(stream);
                return Some(());
            }
            (Fate::Pretend(result), _) => {
                (200, json!({ "result": result }).to_string().into_bytes())
            }
            (Fate::Stale, Some(reply)) => reply,
            _ => {
                drop(state);
                let agent: ureq::Agent = ureq::Agent::config_builder()
                    .proxy(None)
                    .http_status_as_error(false)
                    .build()
                    .into();
                let forward =
                    agent.post(format!("{upstream}{path}")).content_type("application/json");
                let mut response = forward
                    .header("authorization", header("authorization: ").unwrap_or("none"))
                    .send(&body)
                    .ok()?;
                let reply = (response.status().as_u16(), response.body_mut().read_to_vec().ok()?);
                self.state
                    .lock()
                    .unwrap()
                    .first_replies
                    .extend(matches!(fate, Fate::Stale).then(|| (request, reply.clone())));
                reply
            }
        };
        if matches!(fate, Fate::LoseReply) {
            return None;
        }
        write!(
            stream,
            "HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
            reply.len()
        )
        .ok()?;
        stream.write_all(&reply).ok()
    }
}
