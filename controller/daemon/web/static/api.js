// Requests to the daemon.

const RETRY = 2000;

export class Refusal extends Error {}

export async function get(path, query = {}, seconds = 10) {
  const response = await fetch(`page/${path}?${new URLSearchParams(query)}`, {
    signal: AbortSignal.timeout(1000 * seconds),
  });
  if (!response.ok) throw new Refusal((await response.text()).trim());
  return response.json();
}

// A question whose answer depends on the routing. Only one request is under way at a time, however
// fast the choice or the mesh changes, and the last one asked for is the one that is answered.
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
      let [answer, error] = [null, null];
      try {
        answer = await get(this.#path, this.#query, 180);
      } catch (failure) {
        error = `No answer yet: ${failure instanceof Refusal ? failure.message : "the controller is silent"}.`;
      }
      if (subject === this.#subject) {
        [this.answer, this.error, this.#answered] = [answer, error, answer && wanted];
        this.#onChange();
      }
      if (error) await new Promise((resolve) => { setTimeout(resolve, RETRY); });
    }
    this.#busy = false;
  }
}
