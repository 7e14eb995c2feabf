// Requests to the daemon.

const RETRY = 2000;

// The daemon has said why it gives no answer. Unless it is only busy, asking again would not help.
export class Refusal extends Error {
  constructor(cause, status) {
    super(cause);
    this.isFinal = status < 429;
  }
}

export function whyNot(failure) {
  const cause = failure instanceof Refusal ? failure.message : "the controller is silent";
  return failure.isFinal ? `${cause[0].toUpperCase()}${cause.slice(1)}.` : `No answer yet: ${cause}.`;
}

export async function get(path, query = {}, seconds = 10) {
  const response = await fetch(`page/${path}?${new URLSearchParams(query)}`, {
    signal: AbortSignal.timeout(1000 * seconds),
  });
  if (!response.ok) throw new Refusal((await response.text()).trim(), response.status);
  return response.json();
}

// The answer to a question holds for one version of the mesh. Only one request is under way at a time,
// however fast the choice or the mesh changes, and the last one asked for is the one that is answered.
export class Question {
  #path; #onChange; #query = null; #subject = "null"; #wanted; #answered; #busy = false;

  constructor(path, onChange) {
    [this.#path, this.#onChange] = [path, onChange];
    this.answer = this.error = null;
  }

  // While only the version changes, the last answer stands until the next one comes.
  ask(query, version) {
    const subject = JSON.stringify(query);
    if (subject !== this.#subject) this.answer = this.error = this.#answered = null;
    [this.#query, this.#subject, this.#wanted] = [query, subject, subject + version];
    if (!this.#busy) this.#pursue();
  }

  async #pursue() {
    this.#busy = true;
    while (this.#query && this.#answered !== this.#wanted) {
      const [subject, wanted] = [this.#subject, this.#wanted];
      let [answer, error, isOver] = [null, null, true];
      try {
        answer = await get(this.#path, this.#query, 180);
      } catch (failure) {
        [error, isOver] = [whyNot(failure), failure.isFinal];
      }
      if (subject === this.#subject) {
        [this.answer, this.error, this.#answered] = [answer, error, isOver ? wanted : null];
        this.#onChange();
      }
      if (!isOver) await new Promise((resolve) => { setTimeout(resolve, RETRY); });
    }
    this.#busy = false;
  }
}
