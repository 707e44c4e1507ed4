// Requests, and elements that hold text and never markup.

export const $ = (selector) => document.querySelector(selector);

export async function api(method, path, body) {
  const isFile = body instanceof Blob;
  const request = { method, body: isFile || body === undefined ? body : JSON.stringify(body) };
  if (!isFile) request.headers = { "Content-Type": "application/json" };
  const response = await fetch(`api/${path}`, request).catch(() => {
    throw new Error("feederplan is not answering. Start it again with: feederplan serve");
  });
  const content = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(content.error ?? `The request failed (${response.status}).`);
  return content;
}

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function row(tag, cells) {
  return element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
}

export function fillChoices(select, values, withBlank = false) {
  const chosen = select.value;
  const all = withBlank ? ["", ...values] : values;
  select.replaceChildren(...all.map((value) => new Option(value, value)));
  if (all.includes(chosen)) select.value = chosen;
}

export function showError(target, error) {
  target.textContent = error?.message ?? "";
  target.hidden = !error;
}

export function fixed(value, decimals = 0) {
  return value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

// With the decimals that show four digits of `like`, as on the command line.
export function figure(value, like = value, least = 0) {
  const whole = like ? Math.floor(Math.log10(Math.abs(like))) + 1 : 4;
  return fixed(value, Math.max(least, Math.min(4 - whole, 6)));
}

export function valuesOf(form) {
  const values = {};
  for (const field of form.elements) {
    if (!field.name || field.closest("[data-for][hidden]")) continue;
    const text = field.value.trim();
    if (field.type === "checkbox") {
      if (field.checked) values[field.name] = true;
    } else if (text && "list" in field.dataset) {
      values[field.name] = text.split(",").map((part) => part.trim()).filter(Boolean);
    } else if (text) {
      values[field.name] = field.type === "number" || "number" in field.dataset ? Number(text) : text;
    }
  }
  return values;
}
