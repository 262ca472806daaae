"""Write the files that pin a release. With that release installed, from this folder: `python record.py COMMIT`."""

import json
import os
import pickle
import pkgutil
import shutil
import sys
from pathlib import Path

import gymnasium
import measures
import numpy as np
from stable_baselines3 import PPO

import adn_env
import agents
import experiments
from agents.agent import load_zip

# A synthetic case with a row in every table.
CASE_FILES = {
    "case.toml": """format_version = 1
name = "hamlet"
time = {step_min = 30, horizon_min = 240}
forecast = {load_error = 0.05, renewable_error = 0.2}
cold_load = {peak_factor = 1.3}
costs = {drop_per_kw = 0.1, travel_per_h = 2}
storm = {min_faults = 1, max_faults = 2}
""",
    "buses.csv": "id,base_kv,x_km,y_km\n0,11,0,0\n1,11,1,0\n2,11,2,0\n3,11,3,0\n4,11,1,1\n5,11,2,1\n",
    "lines.csv": """id,from_bus,to_bus,r_ohm,x_ohm,b_us,rating_kva,switch,normally_open
a,0,1,1,0.8,20,2000,remote,false
b,1,2,2,1,0,900,remote,false
c,2,3,2,1,0,900,manual,false
d,1,4,2,1,0,900,remote,false
e,4,5,2,1,0,900,none,false
tie,5,3,3,2,0,300,remote,true
""",
    "substations.csv": "id,bus,v_pu\ngrid,0,1.02\n",
    "load_classes.csv": "id,cost_per_kwh,critical,profile\nhomes,0.5,false,day\nclinic,3,true,\n",
    "loads.csv": """id,bus,p_kw,q_kvar,load_class,all_or_nothing,p_impedance_share
mill,2,200,80,homes,true,0
ward,3,120,40,clinic,false,0.3
lane,4,150,50,homes,false,0
Café,5,90,20,homes,false,0
""",
    "generators.csv": "id,bus,p_max_kw,q_max_kvar,cost_per_kwh,startup_min,fuel_kwh\ndiesel,2,100,50,0.2,30,300\n",
    "renewables.csv": "id,bus,p_max_kw,profile\nroof,4,80,sun\n",
    "storage.csv": "id,bus,p_max_kw,q_max_kvar,grid_forming,capacity_kwh\nbattery,3,150,80,true,250\n",
    "trucks.csv": "id,bus,p_max_kw,q_max_kvar,grid_forming,capacity_kwh,install_min\nvan,1,100,60,true,200,10\n",
    "stations.csv": "bus\n1\n5\n",
    "distances.csv": "from_bus,to_bus,distance_km\n1,5,6\n",
    "svcs.csv": "id,bus,q_max_kvar\nsvc,5,40\n",
    "shunts.csv": "id,bus,q_kvar,switchable\nbank,2,50,true\n",
    "demand_response.csv": "id,load,p_kw,cost_per_kwh,max_calls\ncall,lane,50,0.1,2\n",
    "crews.csv": "id,road_node\ncrew-1,west\n",
    "road_nodes.csv": "id,x_km,y_km\nwest,0,0\nmiddle,2,1\neast,3,0\n",
    "road_classes.csv": "id,speed_km_h,capacity_veh_h\nlane,30,600\n",
    "roads.csv": "id,from_node,to_node,road_class,length_km\n1,west,middle,lane,3\n2,middle,east,lane,2\n",
    "trips.csv": "origin,destination,flow_veh_h,profile\nwest,east,400,day\n",
    "faults.csv": "kind,element,repaired_at_min\nline,b,150\n",
    "evidence.csv": "name,assessor,low_min,high_min,mass\npole,a,60,120,1\nconductor,a,30,60,1\n",
    "profiles.csv": "hour,day,sun\n0,0.5,0\n6,0.7,0\n12,1,1\n18,0.9,0\n",
}
POLICY_FILE = """def close_tie(case):
    return lambda view: view.command(close=["tie"])


def broken(case):
    return lambda view: 1 / 0
"""
POLICIES = ["hold", "random", "greedy", "mpc", "oracle(bound_s=2)", "mlp.npz", "mine.py:close_tie", "mine.py:broken"]
SMALL = {"width": 8, "layers": 1, "steps": 256, "num_envs": 16, "validation_episodes": 4, "validate_every_steps": 128}


def write_case():
    Path("draft").mkdir()
    for name, text in CASE_FILES.items():
        Path("draft", name).write_text(text)
    adn_env.save_case("draft", "case")
    shutil.rmtree("draft")
    return adn_env.load_case("case")


def write_agents(case):
    curve = agents.train(case, "training", agents.load_settings(**SMALL))
    shutil.rmtree("training/tensorboard")
    for name, settings in {"mlp": {"network": "mlp"}, "sac": {"algo": "sac"}}.items():
        agents.train(case, "draft", agents.load_settings(**SMALL, **settings, learning_rate=0.01))
        shutil.copy("draft/agent.npz", f"{name}.npz")
        shutil.rmtree("draft")
    designs = {
        "mlp.zip": ("MlpPolicy", {"net_arch": [8]}),
        "graph.zip": (agents.GraphPolicy, {"case": case, "width": 8, "layers": 1}),
    }
    for name, (policy, design) in designs.items():
        env = agents.ADNVecEnv(8, case)
        model = PPO(policy, env, 0.03, n_steps=8, policy_kwargs=design, seed=10_000, device="cpu")
        model.learn(256).save(name, exclude=["lr_schedule", "clip_range"])  # their pickles hold paths
    costs = {name: measures.cost_of(case, load_zip(Path(name), case)) for name in designs}
    for name in ("training", "training/untrained.npz", "mlp.npz", "sac.npz"):
        costs[name] = measures.cost_of(case, agents.load_agent(name, case))
    storm = adn_env.load_case("ieee33-storm")
    return {"costs": costs, "curve": curve, "on_ieee33": measures.cost_of(storm, agents.load_agent("training", storm))}


def write_pickles(case):
    envs = {
        "env.pickle": gymnasium.make("adn_env:ADNRestoration-v0", case=case),
        "vector.pickle": gymnasium.make_vec("adn_env:ADNRestoration-v0", 2, case=case),
    }
    rewards = {}
    for name, env in envs.items():
        env.reset(seed=measures.SEED)
        measures.rewards_from_here(env)
        Path(name).write_bytes(pickle.dumps(env))
        rewards[name] = measures.rewards_from_here(env)
    return rewards


def write_episodes():
    arrays = {
        f"{case}/{style}/{name}": values
        for case in adn_env.builtin_cases()
        for style in measures.ACTION_SIZES
        for name, values in measures.episode(case, style).items()
    }
    np.savez_compressed("episodes.npz", **arrays)


def interface():
    modules = [
        module.name
        for package in measures.PACKAGES
        for module in pkgutil.walk_packages(sys.modules[package].__path__, f"{package}.")
    ]
    return {
        "names": {name: " ".join(measures.parameters(measures.resolve(name))) for name in measures.public_objects()},
        "flags": measures.flags(),
        "fields": {name: " ".join(fields) for name, fields in measures.fields().items()},
        "modules": modules,
    }


def main(folder):
    Path(folder).mkdir()
    os.chdir(folder)
    case = write_case()
    expected = {"digest": case.digest, "agents": write_agents(case), "pickles": write_pickles(case)}
    expected["layouts"] = {name: measures.layout(name) for name in adn_env.builtin_cases()}
    expected["digests"] = {name: adn_env.load_case(name).digest for name in adn_env.builtin_cases()}
    Path("mine.py").write_text(POLICY_FILE)
    experiments.evaluate(experiments.Experiment.of(case, POLICIES, "100-101"), "run", workers=1)
    write_episodes()
    Path("expected.json").write_text(json.dumps(expected) + "\n")
    Path("interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    for lock in Path().rglob(".lock"):
        lock.unlink()


if __name__ == "__main__":
    main(sys.argv[1])
