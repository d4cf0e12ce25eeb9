// The tabs along the top, and the lesson that is open.

import { byId, html, onPress, setAttributes, setText, setUsable } from "./dom.js";
import { typeset } from "./format.js";

export class Lessons {
  #lessons;
  #run = null;
  #done = null;
  #after = null; // the view that follows, once the lesson is over

  constructor({ lessons, has_board }, send) {
    this.#lessons = lessons;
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

  show({ view, run, clock, stages_begun: begun }) {
    for (const tab of byId("views").children) setAttributes(tab, { "aria-current": tab.dataset.view === view });
    const lesson = this.#lessons[view];
    byId("lesson").hidden = byId("next").hidden = !lesson;
    if (!lesson) return;
    if (run !== this.#run) this.#open(lesson, run);
    const done = clock.ended ? begun : begun - 1;
    const over = done === lesson.stages.length;
    if (done !== this.#done) this.#reveal(lesson, done, over);

    const names = Object.keys(this.#lessons);
    this.#after = over ? (names[names.indexOf(view) + 1] ?? "play") : null;
    const onward = this.#after === "play" ? "Now try it yourself" : "Next lesson";
    const stage = clock.running ? "Watch…" : clock.ended ? `Run step ${done + 1}` : "Go on";
    setText(byId("next"), over ? onward : stage);
    setUsable(byId("next"), !clock.running);
  }

  #open({ title, question, stages }, run) {
    this.#run = run;
    this.#done = null;
    setText(byId("lesson-title"), title);
    setText(byId("question"), typeset(question));
    const items = stages.map(({ action }) => html("li", {}, typeset(`${action} `)));
    items.forEach((item) => item.append(html("span", { class: "result" })));
    byId("stages").replaceChildren(...items);
  }

  #reveal({ stages, explanation }, done, over) {
    this.#done = done;
    [...byId("stages").children].forEach((item, index) => {
      setAttributes(item, { class: index < done ? "done" : "", "aria-current": index === done && "step" });
      setText(item.lastElementChild, index < done ? typeset(stages[index].result) : "");
    });
    const meanwhile = done ? "It follows the last step." : "Make your guess, then run the experiment.";
    setText(byId("explanation"), typeset(over ? explanation : meanwhile));
    byId("answer").classList.toggle("revealed", over);
    byId("lesson-text").scrollTop = over ? byId("lesson-text").scrollHeight : 0;
  }
}
