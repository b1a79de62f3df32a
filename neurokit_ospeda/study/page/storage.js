// What the browser keeps between visits, and shares between its tabs.

// If a local page uses its storage too soon, Chromium may give it an empty one that keeps nothing. Once the browser has
// answered a question about the storage, even by refusing, it is the real one.
await navigator.storage?.estimate?.().catch(() => {});

/** One value in the browser's storage. If the browser keeps nothing, the value lasts until the page is closed. */
class StoredValue {
  constructor(key) {
    this.key = key;
    this.isKept = true;
    this.value = null;
  }

  read() {
    try {
      if (this.isKept) this.value = JSON.parse(localStorage.getItem(this.key));
    } catch {
      this.isKept = false;
    }
    return this.value;
  }

  write(value) {
    this.value = value;
    try {
      localStorage.setItem(this.key, JSON.stringify(value));
    } catch {
      this.isKept = false;
    }
  }

  onChangeInOtherTab(listener) {
    addEventListener("storage", (event) => {
      if (event.key === this.key) listener();
    });
  }
}
