//! How many things may run at once: `-j`, and the tokens of make's jobserver.

use jobserver::{Acquired, Client, HelperThread};
use std::num::NonZeroUsize;
use std::sync::{Arc, Condvar, Mutex};

pub struct Jobs {
    limit: usize,
    server: Option<(Client, HelperThread)>,
    tokens: Arc<Tokens>,
}

#[derive(Default)]
struct Tokens {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// From make. Each process also has one token of its own.
    acquired: Vec<Acquired>,
    running: usize,
    waiting: usize,
}

impl State {
    fn return_spare_tokens(&mut self) {
        self.acquired.truncate((self.running + self.waiting).saturating_sub(1));
    }
}

/// The right to keep one processor busy.
pub struct Permit<'a>(&'a Tokens);

impl Jobs {
    pub fn new(limit: Option<NonZeroUsize>, server: Option<Client>) -> Jobs {
        let limit = limit.or_else(|| std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let tokens = Arc::new(Tokens::default());
        let shared = Arc::clone(&tokens);
        let receive = move |token: std::io::Result<Acquired>| {
            let mut state = shared.state.lock().unwrap();
            state.acquired.extend(token);
            state.return_spare_tokens();
            shared.changed.notify_all();
        };
        let server = server.and_then(|client| Some((client.clone(), client.into_helper_thread(receive).ok()?)));
        Jobs { limit, server, tokens }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    /// For one of at most [`Jobs::limit`] threads.
    pub fn acquire(&self) -> Permit<'_> {
        let mut state = self.tokens.state.lock().unwrap();
        if let Some((_, helper)) = &self.server {
            state.waiting += 1;
            if state.running > state.acquired.len() {
                helper.request_token();
            }
            state = self.tokens.changed.wait_while(state, |state| state.running > state.acquired.len()).unwrap();
            state.waiting -= 1;
        }
        state.running += 1;
        Permit(&self.tokens)
    }

    /// Runs `work` with the number of threads that the holder of a permit may use without waiting.
    pub fn with_spare_threads<T>(&self, work: impl FnOnce(usize) -> T) -> T {
        let Some((client, _)) = &self.server else { return work(self.limit) };
        let extra: Vec<Acquired> = (1..self.limit).map_while(|_| client.try_acquire().ok().flatten()).collect();
        work(1 + extra.len())
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut state = self.0.state.lock().unwrap();
        state.running -= 1;
        state.return_spare_tokens();
        self.0.changed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    #[test]
    fn never_runs_more_than_make_allows_and_returns_the_tokens() {
        let client = Client::new(1).unwrap();
        let jobs = Jobs::new(NonZeroUsize::new(6), Some(client.clone()));
        let (running, most) = (AtomicUsize::new(0), AtomicUsize::new(0));
        std::thread::scope(|scope| {
            for _ in 0..jobs.limit() {
                scope.spawn(|| {
                    for _ in 0..20 {
                        let _permit = jobs.acquire();
                        most.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
                        std::thread::yield_now();
                        running.fetch_sub(1, SeqCst);
                    }
                });
            }
        });
        drop(jobs);
        assert!(most.into_inner() <= 2);
        assert_eq!(client.available().unwrap(), 1);
    }
}
