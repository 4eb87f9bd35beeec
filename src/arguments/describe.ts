// Putting a user's value into a message. Whatever the value, the result is short, takes
// no time to make, and has nothing in it that a terminal or a log would act on.

const LONGEST_TEXT = 100;
/** Room for the longest text, if each of its characters has to be escaped. */
const LONGEST_DESCRIPTION = 6 * LONGEST_TEXT + 3;
const MOST_ITEMS = 8;
/** Printing a bigint takes more than linear time. */
const LARGEST_BIGINT = 10n ** 40n;
/** These move a terminal's cursor, or reorder its text. */
const CONTROLS = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** The text, cut at so many characters, and with its control characters escaped. */
export function printable(text: string, longest = LONGEST_TEXT): string {
  return cut(text, longest).replace(
    CONTROLS,
    (control) => `\\u${control.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

function cut(text: string, longest: number): string {
  const characters = Array.from(text.slice(0, 2 * longest + 1));
  return characters.slice(0, longest).join("") +
    (characters.length > longest ? "…" : "");
}

/** The value much as source code would show it. What it holds is shown one level deep. */
export function describe(value: unknown): string {
  return cut(describeItems(value) ?? describeAlone(value), LONGEST_DESCRIPTION);
}

function describeAlone(value: unknown): string {
  switch (typeof value) {
    case "string":
      return printable(JSON.stringify(cut(value, LONGEST_TEXT)), Infinity);
    case "bigint":
      return -LARGEST_BIGINT < value && value < LARGEST_BIGINT
        ? `${value}n`
        : "a bigint of over 40 digits";
    case "function":
      return "[Function]";
    case "object":
      return value === null ? "null" : describeObject(value);
    default:
      return printable(String(value));
  }
}

function describeObject(value: object): string {
  const tag = Object.prototype.toString.call(value).slice(
    "[object ".length,
    -1,
  );
  if (tag === "Date") return (value as Date).toJSON() ?? "Invalid Date";
  const showsItself = tag === "URL" || tag.startsWith("Temporal.");
  return printable(showsItself ? String(value) : `[${tag}]`);
}

/** Undefined unless it is an array or an ordinary object. */
function describeItems(value: unknown): string | undefined {
  if (Array.isArray(value)) {
    const items = Array.from(value.slice(0, MOST_ITEMS), describeAlone);
    return list("[", items, value.length, "]");
  }
  if (Object.prototype.toString.call(value) !== "[object Object]") {
    return undefined;
  }
  const keys = Object.keys(value as object);
  const items = keys.slice(0, MOST_ITEMS).map((key) => {
    const name = /^\w{1,100}$/.test(key) ? key : describeAlone(key);
    // A getter may throw, or change what is being checked.
    const field = Object.getOwnPropertyDescriptor(value, key);
    return `${name}: ${field?.get ? "[Getter]" : describeAlone(field?.value)}`;
  });
  return list("{", items, keys.length, "}");
}

function list(
  open: string,
  items: string[],
  count: number,
  close: string,
): string {
  if (count === 0) return open + close;
  return `${open} ${items.join(", ")}${
    count > items.length ? ", …" : ""
  } ${close}`;
}
