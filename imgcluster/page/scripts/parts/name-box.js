// Where a name is asked for. Wherever the focus is, a letter goes into the box.
/** @import { ComponentChildren } from "preact" */
/** @import { Store } from "../store/store.js" */
import { h } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { handle, isText } from "../keys.js";
import { keyOfName } from "../store/grouping.js";
import { faultOf, folded, isReal } from "../store/words.js";
import { button } from "./controls.js";
import { Strip } from "./tiles.js";

const MOST_OFFERED = 9;
/** A digit in the empty box chooses a name, unless more is typed this soon, as in "2024 trip". */
const DIGIT_MS = 600;

/**
 * @param {object} props
 * @param {Store} props.store
 * @param {unknown} props.question When it changes, a digit that was pressed no longer counts.
 * @param {string[] | null} props.offered The names to offer while the box is empty. With null, none ever is.
 * @param {(name: string) => boolean} props.answer Returns whether it was taken.
 * @param {(name: string) => string} props.labelOf The words on the button.
 * @param {string} props.placeholder
 * @param {string} [props.initial] The name so far. It alone may be spelled in another case.
 * @param {(text: string) => void} [props.onText]
 * @param {(event: KeyboardEvent, isUntouched: boolean) => void} [props.onKeyDown]
 * @param {boolean} [props.makesNames] Whether a text that is no name yet becomes one.
 * @param {boolean} [props.takesFocus]
 * @param {ComponentChildren} [props.children] Further buttons.
 */
export function NameBox({
  store,
  question,
  offered,
  answer,
  labelOf,
  placeholder,
  initial = "",
  onText,
  onKeyDown,
  takesFocus = true,
  makesNames = true,
  children,
}) {
  const ref = useRef(/** @type {HTMLInputElement | null} */ (null));
  const [text, setText] = useState(initial);
  const [fault, setFault] = useState("");
  const { current: memory } = useRef({
    timer: 0,
    isUntouched: true,
    pick: () => {},
    question,
    choose: (/** @type {number} */ _) => {},
  });

  const inUse = store.grouping.said.names.filter(isReal);
  const digitsChoose = !inUse.some((name) => /^[0-9]/.test(name));
  const isDigit = digitsChoose && /^[1-9]$/.test(text) && memory.timer > 0;
  const fitting = inUse.filter((name) => folded(name).includes(folded(text)));
  const choices = offered ? (text === initial || isDigit ? offered : fitting).slice(0, MOST_OFFERED) : [];
  /** @param {string} typed */
  const nameOf = (typed) =>
    folded(typed) === folded(initial) ? typed.trim().normalize() : store.grouping.spelled(typed);

  /** @param {string} typed */
  const write = (typed) => {
    clearTimeout(memory.timer);
    memory.timer = 0;
    setText(typed);
    setFault("");
    onText?.(typed);
  };
  /** @param {string} name */
  const give = (name) => {
    const isChosenGroup = !offered && store.grouping.withKey(keyOfName(name));
    const wrong = isChosenGroup ? "" : faultOf(name);
    const longer =
      makesNames && !fault && name && !inUse.includes(name) && inUse.find((other) => startsWord(other, name));
    if (wrong) setFault(wrong);
    else if (longer) setFault(`Did you mean “${longer}”? Type on, or press Enter again for a new name.`);
    else if (answer(name)) write("");
  };
  memory.choose = (digit) => {
    if (!choices[digit - 1]) return;
    give(choices[digit - 1]);
    write("");
  };
  memory.question = question;

  const onInput = () => {
    const typed = ref.current?.value ?? "";
    write(typed);
    if (digitsChoose && offered && inUse.length && !text && !initial && /^[1-9]$/.test(typed)) {
      memory.pick = () => {
        if (memory.question === question) memory.choose(Number(typed));
        write("");
        if (!offered[Number(typed) - 1])
          setFault(`No name has the key ${typed}. For the name “${typed}”, type a space first.`);
      };
      memory.timer = setTimeout(memory.pick, DIGIT_MS);
    } else memory.isUntouched = false;
  };
  const submit = () => (memory.timer ? memory.pick() : give(nameOf(ref.current?.value ?? "")));

  useLayoutEffect(() => {
    memory.isUntouched = !ref.current?.value;
    if (takesFocus && !store.dialog) ref.current?.focus();
  }, [question]);
  useLayoutEffect(() => ref.current?.select(), [Boolean(initial)]);
  useLayoutEffect(() => {
    /** @param {KeyboardEvent} event */
    const listen = (event) => {
      const [input, target] = [ref.current, /** @type {HTMLElement} */ (event.target)];
      if (!input || input.closest("dialog") !== document.querySelector("dialog[open]")) return;
      if (isText(event) && (event.key !== " " || target === input)) {
        input.focus();
        event.stopPropagation();
        return;
      }
      handle(event, {
        answer: target.matches("body, .sheet .tile, .name-box input") && submit,
        choose: () => memory.choose(Number(event.key)),
        back: input.value !== "" && input.value !== initial && (() => write("")),
        toImages: target === input && (() => focusImages(input)),
      });
      onKeyDown?.(event, memory.isUntouched && !input.value);
    };
    document.addEventListener("keydown", listen, true);
    return () => document.removeEventListener("keydown", listen, true);
  });
  useLayoutEffect(() => () => clearTimeout(memory.timer), []);

  /** @param {string} name @param {number} at */
  const choice = (name, at) => {
    const images = store.grouping.withKey(keyOfName(name))?.members().subarray(0, 1) ?? [];
    const key = `${digitsChoose && !initial && (!text || isDigit) ? "" : "Ctrl+"}${at + 1}`;
    const label = [h(Strip, { store, images }), h("kbd", null, key), h("span", null, name)];
    return button(label, () => memory.choose(at + 1), {
      class: isDigit && at + 1 === Number(text) ? "choice chosen" : "choice",
    });
  };
  const attributes = {
    "aria-label": "Name",
    placeholder,
    maxLength: 200,
    autocomplete: "off",
    autocapitalize: "none",
    "data-first": "",
  };
  const name = isDigit ? (choices[Number(text) - 1] ?? "") : nameOf(text);
  return h(
    "div",
    { class: "name-box" },
    (offered || fault) &&
      h("div", { class: "choices" }, fault ? h("p", { class: "fault", role: "alert" }, fault) : choices.map(choice)),
    h(
      "div",
      { class: "asking" },
      h("input", { ref, type: "text", value: text, onInput, ...attributes }),
      button([labelOf(name), h("kbd", null, "Enter")], submit, { class: "primary" }),
      children,
    ),
  );
}

/**
 * Whether the text ends within a word of the name.
 * @param {string} name
 * @param {string} text
 */
function startsWord(name, text) {
  return folded(name).startsWith(folded(text)) && /^\p{L}/u.test(folded(name).slice(folded(text).length));
}

/** @param {HTMLElement} input */
function focusImages(input) {
  /** @type {HTMLElement | null | undefined} */ (
    input.closest("dialog, main")?.querySelector("button[tabindex='0']")
  )?.focus();
}
