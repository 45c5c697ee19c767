// The API key. It is kept for this tab, and goes nowhere but the Authorization header.

const ITEM = "epimap-key";
const form = document.querySelector("#key-form");
const input = form.querySelector("input");
const forget = document.querySelector("#forget-key");

let key = null;
let awaited = null;
try {
  key = sessionStorage.getItem(ITEM);
} catch {
  // Where storage is blocked, the key lasts until the page is left.
}
forget.hidden = !key;

function keep(value) {
  key = value;
  forget.hidden = !key;
  try {
    if (key) sessionStorage.setItem(ITEM, key);
    else sessionStorage.removeItem(ITEM);
  } catch {
    // As above.
  }
}

forget.addEventListener("click", () => {
  keep(null);
  location.reload();
});

export const currentKey = () => key;

/** Resolves once there is a key to try in place of the `refused` one. */
export async function anotherKey(refused) {
  if (key && key !== refused) return;
  awaited ??= new Promise((resolve) => {
    keep(null);
    form.querySelector("p").textContent = refused
      ? "The service does not know that key. Check it, and try again."
      : "This service needs an API key. Whoever runs it can give you one.";
    form.hidden = false;
    input.focus();
    form.onsubmit = (event) => {
      event.preventDefault();
      keep(input.value.trim());
      form.reset();
      form.hidden = true;
      awaited = null;
      resolve();
    };
  });
  await awaited;
}
