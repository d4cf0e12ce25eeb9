// The tabs along the top, and the lesson that is open.

import { byId, html, onPress, setAttributes, setText, setUsable } from "./dom.js";
import { typeset } from "./format.js";

export class Lessons {
  #lessons;
  #send;
  #run = null;
  #done = null;
  #guess = null;
  #after = null; // the view that follows, once the lesson is over

  constructor({ lessons, has_board }, send) {
    this.#lessons = lessons;
    this.#send = send;
    const tabs = [
      ...(has_board ? [["board", "Board", "B"]] : []),
      ["play", "Free play", "0"],
      ...Object.entries(lessons).map(([view, { tab }], index) => [view, tab, String(index + 1)]),
    ];
    for (const [view, name, key] of tabs) {
      const button = html("button", { "data-view": view, "aria-keyshortcuts": key }, name);
      onPress(button, () => send("open", { view }));
      byId("views").append(button);
    }
    onPress(byId("next"), () => (this.#after ? send("open", { view: this.#after }) : send("next")));
  }

  show({ view, run, clock, stages_begun: begun, guess }) {
    for (const tab of byId("views").children) setAttributes(tab, { "aria-current": tab.dataset.view === view });
    const lesson = this.#lessons[view];
    byId("lesson").hidden = !lesson;
    if (!lesson) return;
    if (run !== this.#run) this.#open(lesson, run);
    const done = clock.ended ? begun : begun - 1;
    const over = done === lesson.stages.length;
    if (done !== this.#done) this.#reveal(lesson, done, over, guess);
    byId("prediction").disabled = begun > 0;
    if (guess !== this.#guess) this.#choices.forEach((choice, index) => (choice.checked = index + 1 === guess));
    this.#guess = guess;

    const names = Object.keys(this.#lessons);
    this.#after = over ? (names[names.indexOf(view) + 1] ?? "play") : null;
    const onward = this.#after === "play" ? "Now try it yourself" : "Next lesson";
    const stage = clock.running ? "Watch…" : clock.ended ? `Run step ${done + 1}` : "Go on";
    const unguessed = !guess && !begun;
    byId("next").classList.toggle("unguessed", unguessed);
    setText(byId("next"), over ? onward : unguessed ? "Guess first, or run step 1" : stage);
    setUsable(byId("next"), !clock.running);
  }

  get #choices() {
    return byId("guesses").querySelectorAll("input");
  }

  #open({ title, question, guesses, stages }, run) {
    this.#run = run;
    this.#done = this.#guess = null;
    setText(byId("lesson-title"), title);
    setText(byId("question"), typeset(question));
    byId("guesses").replaceChildren(...guesses.map((words, index) => this.#choice(words, index + 1)));
    const items = stages.map(({ action }) => html("li", {}, typeset(`${action} `)));
    items.forEach((item) => item.append(html("span", { class: "result" })));
    byId("stages").replaceChildren(...items);
  }

  #choice(words, number) {
    const label = html("label", {}, typeset(words));
    label.prepend(html("input", { type: "radio", name: "guess" }));
    label.addEventListener("change", () => this.#send("guess", { number }));
    return label;
  }

  #reveal({ stages, guesses, right_guess, explanation }, done, over, guess) {
    this.#done = done;
    [...byId("stages").children].forEach((item, index) => {
      setAttributes(item, { class: index < done ? "done" : "", "aria-current": index === done && "step" });
      setText(item.lastElementChild, index < done ? typeset(stages[index].result) : "");
    });
    const right = guess === right_guess;
    const answer = `The answer: ${guesses[right_guess - 1]}`;
    const verdict = right ? "✓ You were right." : guess ? `✕ Not this time. ${answer}` : answer;
    setText(byId("verdict"), over ? typeset(verdict) : "");
    setAttributes(byId("verdict"), { "data-right": guess ? right : "" });
    setText(byId("explanation"), over ? typeset(explanation) : "");
    byId("answer").classList.toggle("revealed", over);
    byId("lesson-text").scrollTop = over ? byId("lesson-text").scrollHeight : 0;
  }
}
